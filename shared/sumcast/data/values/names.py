"""The names that weather goes by. Patterns match a heading's words, without its unit."""

import re
from dataclasses import dataclass

_HEIGHT = r"(?: ?(?:at )?(?P<height>\d+) ?m?)?"
_USUAL = {
    "wind_speed": rf"(?:wind ?speed|wind|ws|wspd|windgeschwindigkeit){_HEIGHT}",
    "wind_direction": rf"(?:wind ?dir(?:ection)?|wd|wdir|windrichtung){_HEIGHT}",
    "wind_gusts": rf"(?:wind ?)?gusts?{_HEIGHT}",
    "u": r"(?:wind )?u(?: component of wind)? ?(?P<height>\d+) ?m?",
    "v": r"(?:wind )?v(?: component of wind)? ?(?P<height>\d+) ?m?",
    "temp_air": r"temp air|air temp(?:erature)?|(?:temperature?|temp)(?: ?2 ?m)?|t ?2 ?m",
    "ghi": r"ghi|g h|shortwave radiation|global (?:horizontal )?(?:irradiance|radiation)|"
    r"globalstrahlung",
    "dni": r"dni|gb n|direct normal irradiance",
    "dhi": r"dhi|gd h|diffuse radiation",
    "poa_global": r"poa global|g i|global tilted irradiance",
    "poa_direct": r"poa direct|gb i",
    "poa_diffuse": r"poa diffuse|gd i",
    "poa_reflected": r"poa reflected|gr i",
    "relative_humidity": r"relative ?humidity(?: ?2 ?m)?|rh",
}
_RADIATION = r"(?:ir)?rad(?:iance|iation)?"
SSRD = r"ssrd|surface solar radiation downwards?"
"""ECMWF's names for the J/m² of the interval before a row's time."""
_RARER = {
    "wind_speed": r"(?:wind ?(?:spd|vel|velocity)|(?:hub|hub height) wind ?speed|si|ff|windgeschw|"
    rf"wind ?speed (?:at )?hub(?: height)?|vitesse (?:du )?vent|velocidad (?:del )?viento|"
    rf"windsnelheid){_HEIGHT}",
    "wind_direction": r"(?:wind ?(?:deg|degrees?|bearing|from direction)|direction (?:du )?vent|"
    rf"direccion (?:del )?viento|windrichting){_HEIGHT}",
    "wind_gusts": rf"(?:wind gust speed|wind speed of gust|fg){_HEIGHT}",
    "u": r"(?:ugrd|u wind(?: component)?|eastward wind|zonal wind) ?(?P<height>\d+) ?m?",
    "v": r"(?:vgrd|v wind(?: component)?|northward wind|meridional wind) ?(?P<height>\d+) ?m?",
    "temp_air": r"(?:ambient|amb|outdoor|outside|external|dry ?bulb|air) ?"
    r"temp(?:erature)?(?: 2 m)?|"
    r"temp(?:erature)? (?:air|ambient|amb)|t ?amb|t ?air|(?:luft|aussen|umgebungs)temperatur|"
    r"temperatura|tmp 2 ?m",
    "ghi": rf"(?:global|solar) ?(?:horizontal )?{_RADIATION}|irradia(?:nce|tion)|glob ?hor|{SSRD}|"
    r"s?dswrf|allsky sfc sw dwn|swgdn|rsds|surface downwelling shortwave flux(?: in air)?|"
    r"shortwave radiation instant|einstrahlung|rayonnement global|radiacion global",
    "dni": rf"bni|(?:direct|beam) normal {_RADIATION}(?: instant)?|allsky sfc sw dni",
    "dhi": rf"dif|diffuse (?:horizontal )?{_RADIATION}(?: instant)?|diffusstrahlung|"
    r"allsky sfc sw diff",
    "poa_global": rf"gti|poa(?: {_RADIATION})?|(?:plane of array|(?:global )?tilted) {_RADIATION}",
    "relative_humidity": r"humidity|rel ?hum(?:idity)?|rh ?2 ?m|(?:relative )?luftfeuchtigkeit",
}
# Words that say where a value is from, or that it is a mean, but not what it is.
_BEFORE = re.compile(r"^(?:(?:nwp|forecast(?:ed)?|fcst|fc|predicted|weather|avg|mean|average) )+")
_AFTER = re.compile(
    r" (?:forecast|fcst|nwp|avg|mean|average|previous day\d|best match|"
    r"(?:ecmwf|dwd|icon|ncep|gfs|ukmo|meteofrance)\b.*)$"
)
_HEIGHT_FIRST = re.compile(r"(\d+) ?(?:m |metre |meter |(?=[uvt]$|si$))(.+)")


@dataclass(frozen=True)
class Name:
    """A standard name."""

    kind: str
    height: str | None
    rank: int
    """Of several columns that could take the name, that of the lowest rank does."""

    def __str__(self) -> str:
        if not self.height:
            return self.kind
        return self.kind + (self.height if self.kind in ("u", "v") else f"_{self.height}m")


def standard_name(words: str) -> Name | None:
    """What a heading with these words holds, if it is known."""
    bare = _AFTER.sub("", _BEFORE.sub("", words))
    if turned := _HEIGHT_FIRST.fullmatch(bare):
        bare = f"{turned[2]} {turned[1]} m"
    tries = [(words, _USUAL), (words, _RARER), (bare, _USUAL), (bare, _RARER)]
    for rank, (text, names) in enumerate(tries):
        for kind, pattern in names.items():
            if found := re.fullmatch(pattern, text):
                return Name(kind, found.groupdict().get("height"), rank)
    return None


def is_radiation(name: str) -> bool:
    """Whether a column, by the name that it has been given, holds radiation."""
    return bool(re.search(r"^(ghi|dni|dhi|poa_)|radiation|irradiance", name))
