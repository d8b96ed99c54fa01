"""Deliver one file by SFTP, to a server whose host key is known."""

import asyncio
import logging
import posixpath
from urllib.parse import SplitResult, unquote, urlsplit

import asyncssh

from sumcast.config.node import Destination
from sumcast.core.errors import InputError
from sumcast.data.sources.secrets import Secrets

# It would log each step of each connection, with the user and the server's own words.
asyncssh.set_log_level(logging.CRITICAL)


def send(to: Destination, secrets: Secrets, name: str, content: bytes) -> None:
    """The file gets its name only once it is whole."""
    try:
        url = urlsplit(secrets.address(to.sftp or ""))
        sound = url.scheme == "sftp" and url.hostname and url.username and url.port != 0
    except InputError:
        raise
    except ValueError:
        sound = False
    if not sound:
        raise InputError('the address is not like "sftp://USER@HOST/FOLDER". Check it.')
    try:
        asyncio.run(asyncio.wait_for(_upload(to, url, name, content), to.timeout))
    except (asyncssh.HostKeyNotVerifiable, asyncssh.KeyExchangeFailed):
        raise InputError(
            "it did not show the key in host_key, so nothing was sent. "
            "Ask the server's keeper whether its key has changed."
        ) from None
    except asyncssh.PermissionDenied:
        raise InputError("it refused the login. Check the user, password and key_file.") from None
    except asyncssh.SFTPError as error:
        raise InputError(f"the file cannot be written there ({error.reason}).") from None
    except TimeoutError:
        raise
    except (OSError, asyncssh.Error) as error:
        words = getattr(error, "strerror", None) or type(error).__name__
        raise InputError(f"it cannot be reached ({words}).") from None


async def _upload(to: Destination, url: SplitResult, name: str, content: bytes) -> None:
    # As with curl, a folder that begins with /~/ is in the user's home.
    folder = f"{unquote(url.path)}/".removeprefix("/~/") if url.path else ""
    draft = posixpath.join(folder, f".{name}.part")
    final = posixpath.join(folder, name)
    # Nothing is taken from ~/.ssh or from an SSH agent.
    connecting = asyncssh.connect(
        url.hostname or "",
        url.port or 22,
        username=unquote(url.username or ""),
        password=unquote(url.password) if url.password else None,
        client_keys=_own_keys(to),
        known_hosts=(_host_keys(to), [], []),
        x509_trusted_certs=None,
        config=None,
        agent_path=None,
        gss_host=None,
    )
    async with connecting as connection, connection.start_sftp_client() as server:
        async with server.open(draft, "wb") as file:
            await file.write(content)
        try:
            await server.rename(draft, final)
        except asyncssh.SFTPError:
            # A name belongs to one content, so an attempt that seemed to fail has delivered it.
            if not await server.isfile(final):
                raise
            await server.remove(draft)


def _host_keys(to: Destination) -> list[asyncssh.SSHKey]:
    try:
        return [asyncssh.import_public_key(key) for key in to.host_key]
    except ValueError:
        raise InputError("host_key is not a whole public key. Copy it again.") from None


def _own_keys(to: Destination) -> list[asyncssh.SSHKey] | None:
    try:
        return [asyncssh.read_private_key(to.key_file)] if to.key_file else None
    except (OSError, ValueError):
        raise InputError(
            f"{to.key_file} cannot be read as a private key that has no passphrase."
        ) from None
