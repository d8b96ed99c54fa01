"""Compare two versions' public surfaces, in the form that `probes/surface.py` describes."""

import json


def broken_promises(found, released):
    """Each way in which a program written for the `released` things could fail on those `found`."""
    broken = []
    for thing, parts in released.items():
        if thing not in found:
            broken.append(f"{thing} is gone")
            continue
        for part, traits in found[thing].items():
            if traits.get("required") and not parts.get(part, {}).get("required"):
                broken.append(f"{thing}: {part} is now required")
        for part, traits in parts.items():
            if part not in found[thing]:
                broken.append(f"{thing}: {part} is gone")
                continue
            for trait, before in traits.items():
                now = found[thing][part].get(trait)
                if not _still_holds(trait, before, now):
                    broken.append(f"{thing}: {part} had {trait} {before!r}, and now has {now!r}")
    return broken


def _still_holds(trait, before, now):
    if trait == "required":
        return True
    if trait == "choices":
        return now is None or set(before) <= set(now)
    return before == now


def http_surface(openapi):
    """Each route's parameters, and the fields of its answer however deep they lie."""
    document = json.loads(openapi)

    def alternatives(schema):
        if "$ref" in schema:
            return alternatives(document["components"]["schemas"][schema["$ref"].split("/")[-1]])
        return [each for option in schema.get("anyOf", ()) for each in alternatives(option)] or [
            schema
        ]

    def fields(name, schema):
        options = alternatives(schema)
        yield name, {"type": sorted(option.get("type", "any") for option in options)}
        for option in options:
            if "items" in option:
                yield from fields(f"{name}[]", option["items"])
            for key, inner in option.get("properties", {}).items():
                yield from fields(f"{name}.{key}", inner)

    surface = {}
    for route, methods in document["paths"].items():
        surface[route] = {}
        for parameter in methods["get"].get("parameters", ()):
            traits = {"required": parameter["required"]}
            traits["default"] = parameter["schema"].get("default")
            surface[route][parameter["name"]] = traits
        surface[f"{route} answer"] = {}
        for media, body in methods["get"]["responses"]["200"]["content"].items():
            surface[f"{route} answer"].update(fields(media, body.get("schema", {})))
    return surface
