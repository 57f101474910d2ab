"""This finds the columns that hold complex readings: two parts, or an amplitude and a phase.

A pair then stands in the table as one column, headed by what its two headings share. So ``T1
amplitude`` and ``T1 phase`` are the sensor T1's by the same rules as a column ``T1`` would be.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

from inverse_fem.core.errors import InputError
from inverse_fem.io.tables.roles.channels import DEVIATION, Wanted
from inverse_fem.io.tables.roles.columns import Columns
from inverse_fem.io.tables.roles.names import Names
from inverse_fem.io.tables.roles.recognition import component_of, names_role
from inverse_fem.io.tables.typed.headings import Heading, parse_headings, words_of

_WORDS = {
    "real": r"re(al)?( part|teil)?|in ?phase",
    "imag": r"im(ag(inary|inär)?)?( part|teil)?|quad(rature)?|out of phase",
    "amplitude": r"amp(l|litude)?|mag(n|nitude)?|abs|mod(ulus)?|betrag|gain",
    "lag": r"(phase |time )?lag|phase delay",
    "phase": r"phase( angle| shift| lead)?|arg(ument)?|phi|φ|pha|phs",
    "angle": r"angle|ang|theta",
}
"""These words of a heading say what a column holds of a complex reading. The first match counts."""

_PARTNERS = (("real", "imag"), ("amplitude", "phase"), ("amplitude", "lag"), ("amplitude", "angle"))
"""These make a pair. Of several pairs for one reading, the first in this list is read."""

PAIR_KEYS = ("real", "imag", "amplitude", "phase", "lag")
"""These keys of ``data.columns`` name the columns of a pair."""

_UNIT_WORD = re.compile(r"deg(rees?)?|m?rad(ians?|s)?|db\w*|cycles|turns")
"""Such a word gives the unit of a phase or a level, and is no part of a sensor's name."""

_OTHER_AMPLITUDE = re.compile(r"(?i)rms|eff\b|pp\b|pk-pk|p-p|peak.to.peak")
"""An amplitude with such a remark is not the modulus."""

_FUNCTION = re.compile(r"(?i)(re|im|real|imag|abs|arg|angle)[({]([^)}]+)[)}](.*)")
"""This matches a heading such as ``Re(ux) (mm)``, whose first brackets hold no unit."""


@dataclass(frozen=True)
class Pair:
    """These columns hold one complex reading in each row.

    Attributes:
        first: The real parts or the amplitudes.
        second: The other column. It is the same one if its cells are like ``1+2j``.
        kind: What that holds: "imag", "phase", "lag", or "cells".
        deviations: The columns of the standard deviations of the two, if the table has them.
    """

    first: int
    second: int
    kind: str
    deviations: tuple[int, int] | None = None

    @property
    def has_polar_deviations(self) -> bool:
        """This is true if the deviations are those of an amplitude and a phase."""
        return self.deviations is not None and self.kind != "imag"


@dataclass(frozen=True)
class _Member:
    """This column may be one of a pair. Its ``heading`` lacks the word that says which."""

    position: int
    kind: str
    heading: Heading


type _Group = dict[str, list[_Member]]
"""These are the columns about one reading, by their kind."""


def find_pairs(columns: Columns, wanted: Wanted) -> tuple[Columns, dict[int, Pair]]:
    """Return a view with one column for each complex reading, and the pair behind each of those.

    A column that the problem file names as a real reading stays one. So does a plain column of
    values beside a pair, unless the problem is known to oscillate.
    """
    headings = list(columns.headings)
    pairs = {
        position: Pair(position, position, "cells")
        for position in columns.positions
        if columns.table.holds_complex(position)
    }
    stated = _stated_group(columns, wanted)
    groups = _groups(_members(columns, wanted, [*pairs, *_positions(stated)]))
    if groups and not wanted.oscillates and not stated:
        groups = _without_rivals(columns, wanted, groups)
    deviations = {}
    for subject in list(groups):
        rest = tuple(word for word in subject if not DEVIATION.fullmatch(word))
        if rest != subject:
            deviations[rest] = groups.pop(subject)
    if stated:
        groups = {(): stated}

    hidden: set[int] = set()
    for subject, group in groups.items():
        first, second = _chosen(columns, group)
        errors = deviations.get(subject, {})
        pair = Pair(first.position, second.position, second.kind.replace("angle", "phase"))
        if first.kind in errors and second.kind in errors:
            positions = (errors[first.kind][0].position, errors[second.kind][0].position)
            pair = replace(pair, deviations=positions)
        pairs[first.position] = pair
        headings[first.position] = _joint_heading(columns, first, second, subject)
        hidden.update({*_positions(group), *_positions(errors)} - {first.position})

    view = columns.view([position for position in columns.positions if position not in hidden])
    view.headings = headings
    return view, pairs


def names_a_pair(headings: Sequence[Heading]) -> bool:
    """Return whether two of some headings make a pair."""
    members = [_as_member(position, heading) for position, heading in enumerate(headings)]
    return bool(_groups([member for member in members if member is not None]))


def _positions(group: _Group) -> list[int]:
    return [member.position for members in group.values() for member in members]


def _stated_group(columns: Columns, wanted: Wanted) -> _Group:
    """Return the pair that ``data.columns`` names, if it names one."""
    group = {}
    for key, name in columns.options.columns.items():
        if key in PAIR_KEYS and key not in wanted.columns:
            position = columns.require(name)
            group[key] = [_Member(position, key, columns.headings[position])]
    if group and not any(set(partners) == set(group) for partners in _PARTNERS):
        raise columns.options.settings.error(
            "columns", "must name both real and imag, or an amplitude and its phase or lag"
        )
    return group


def _members(columns: Columns, wanted: Wanted, excluded: Collection[int]) -> list[_Member]:
    """Return the columns whose headings name a part, unless the problem names them otherwise."""
    names = [*wanted.columns.values(), *columns.options.columns.values(), wanted.variable]
    texts = Names([*wanted.sensors.names, *(name for name in names if isinstance(name, str))])
    members = []
    for position in columns.positions:
        heading = columns.headings[position]
        member = _as_member(position, heading)
        # A phase may be "liquid". But a cell such as "(0.5)" is a number to be refused by name.
        holds_words = not columns.is_numeric(position) and any(
            map(str.isalpha, columns.table.first_cell(position))
        )
        if member is None or position in excluded or holds_words:
            continue
        is_named = position + 1 in names or texts.exact(heading.text)
        if not is_named and _kind_named(wanted.variable or "") != member.kind:
            members.append(member)
    return members


def _kind_named(text: str) -> str | None:
    """Return the kind of part that a whole text names."""
    words = " ".join(words_of(text))
    return next((kind for kind, pattern in _WORDS.items() if re.fullmatch(pattern, words)), None)


def _as_member(position: int, heading: Heading) -> _Member | None:
    """Return what a column holds of a complex reading, if its heading says so."""
    text = re.sub(r"\|([^|]+)\|", r"abs(\1)", heading.text)
    text = re.sub(r"^(Re|Im)(?=[A-Z])", r"\1 ", text)
    text = re.sub(r"(?i)(?<=[\s_])amp$", "amplitude", text)  # This is no ampere.
    text = re.sub(r"(?i)\bdB\s*re\b[^)\]]*", "dB", text)  # This is no real part.
    function = _FUNCTION.fullmatch(text)
    if function is not None:
        text = f"{function[1]} {function[2]}{function[3]}"
    if text != heading.text:
        (reparsed,) = parse_headings([text], [""])
        # A unit that the text does not hold comes from a row of units.
        is_from_below = heading.unit is not None and heading.unit.text not in heading.text
        heading = replace(
            heading, words=reparsed.words, unit=heading.unit if is_from_below else reparsed.unit
        )
        if function is not None and heading.remark.startswith(function[2]):
            heading = replace(heading, remark=reparsed.remark)

    words = " ".join(word for word in heading.words if not _UNIT_WORD.fullmatch(word))
    kind = {"i": "real", "q": "imag"}.get(words)
    if kind is not None:
        return _Member(position, kind, replace(heading, words=()))
    for kind, pattern in _WORDS.items():
        rest, count = re.subn(rf"\b(?:{pattern})\b", "", words, count=1)
        if count:
            return _Member(position, kind, replace(heading, words=tuple(rest.split())))
    return None


def _groups(members: list[_Member]) -> dict[tuple[str, ...], _Group]:
    """Gather the columns that make a pair, by the words that their headings share."""

    def all_words(heading: Heading) -> tuple[str, ...]:
        return heading.words

    def without_remark(heading: Heading) -> tuple[str, ...]:
        if _OTHER_AMPLITUDE.search(heading.remark):
            return heading.words
        return tuple(word for word in heading.words if word not in words_of(heading.remark))

    complete: dict[tuple[str, ...], _Group] = {}
    subject_of: Callable[[Heading], tuple[str, ...]]
    for subject_of in (all_words, without_remark):
        paired = {position for group in complete.values() for position in _positions(group)}
        groups: dict[tuple[str, ...], _Group] = defaultdict(lambda: defaultdict(list))
        for member in members:
            if member.position not in paired:
                groups[subject_of(member.heading)][member.kind].append(member)
        for subject, group in groups.items():
            if any(set(partners) <= set(group) for partners in _PARTNERS):
                complete.setdefault(subject, dict(group))
    return complete


def _without_rivals(
    columns: Columns, wanted: Wanted, groups: dict[tuple[str, ...], _Group]
) -> dict[tuple[str, ...], _Group]:
    """Leave out the pairs beside which a plain column holds the readings."""
    paired = {position for group in groups.values() for position in _positions(group)}
    others = [position for position in columns.numeric(columns.positions) if position not in paired]
    headings = [columns.headings[position] for position in others]
    has_values = any(
        names_role(heading.name, "value") or component_of(heading.stem) for heading in headings
    )
    kept = {}
    for subject, group in groups.items():
        has_namesake = bool(subject) and any(heading.words == subject for heading in headings)
        if not has_namesake and (wanted.sensors.within(subject) or not has_values):
            kept[subject] = group
    return kept


def _chosen(columns: Columns, group: _Group) -> tuple[_Member, _Member]:
    """Return the two columns of a group that are read."""
    kinds = next(partners for partners in _PARTNERS if set(partners) <= set(group))
    for kind in kinds:
        if len(group[kind]) > 1:
            remedy = f"name the two columns in {columns.options.key('columns')}"
            raise columns.rivals([member.position for member in group[kind]], repr(kind), remedy)
    return group[kinds[0]][0], group[kinds[1]][0]


def _joint_heading(
    columns: Columns, first: _Member, second: _Member, subject: tuple[str, ...]
) -> Heading:
    """Return the heading under which a pair stands as one column."""
    unit = first.heading.unit
    if second.kind == "imag":
        other = second.heading.unit
        if unit and other and not unit.same_as(other):
            both = f"{first.heading.text!r} and {second.heading.text!r}"
            raise InputError(f"{columns.path}: {both} must have the same unit")
        unit = unit or other
    words = subject or ("value",)
    return replace(first.heading, name="_".join(words), words=words, unit=unit)
