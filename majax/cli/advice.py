"""The library's messages in a command's terms: each names the command's own options, and none that it lacks."""

import re
from collections.abc import Collection

# Phrases that the rules below cannot take apart, as lists of remedies that each name one argument.
_PHRASES = {
    "Try a lower max_length, add max_unpaired or min_coefficient": "Lower max_length, add max_unpaired",
    "let build keep its tape on disk (scratch=) or on a cluster (client=)": (
        "keep the tape on disk with scratch=, or keep it on a cluster with client="
    ),
    "pass scratch or client, not both": "scratch= and client= exclude each other",
    "pass scratch= to build": "pass scratch=",
    "with build(..., client=client)": "in majax optimize",
    "use the plain cutoff, without normal_order": "use the plain cutoff without normal_order",
    "raise the tolerance or max_memory": "raise the tolerance, or raise max_memory",
    "build with a lower max_length or with max_sines": "build it with a shorter cutoff",
    ": use the surrogate itself, lower('xla') or export()": "",
    "start some, and call client.wait_for_workers": "start some",
    "resume it,": "pass --resume,",
}

# Arguments whose options have other names. Any other, `like_this`, has the option `--like-this`.
_OPTIONS = {
    'occupied="open-shell"': ("--occupied open-shell",),
    "symmetry=4": ("--symmetry 4",),
    "symmetry=8": ("--symmetry 8",),
    "spin_orbitals=True": ("--spin-orbitals",),
    "spin_orbitals=False": ("--spatial-orbitals",),
    "scratch=": ("--scratch",),
    "client=": ("--scheduler",),
    "max_length": ("--max-length", "--lengths"),
}

# What an argument is called by a command that has no option for it.
_PLAIN_WORDS = {
    "max_length": "the length cutoff",
    "max_unpaired": "the limit on unpaired modes",
    "max_support": "the limit on the support",
    "max_sines": "the limit on sines",
    "max_pauli_weight": "the limit on the Pauli weight",
    "min_coefficient": "the threshold",
    "keep_paired": "keeping paired monomials",
    "normal_order": "normal order",
    "max_memory": "the memory limit",
    "max_terms": "the limit on terms",
    "reference_angles": "reference angles",
    "scratch=": "a scratch folder",
    "client=": "a cluster",
}

# Not inside a longer word, nor a file's name.
_ARGUMENT = re.compile(rf"(?<![\w/.'-])({'|'.join(map(re.escape, _OPTIONS))}|[a-z]+(?:_[a-z]+)+)(?![\w/'-]|\.\w)")
_REMEDIES = re.compile(r"(; |\. )((?:try|pass|raise|lower|use|add|set)\b.*?)(?=; |\. |\.?$)", re.IGNORECASE)
_BETWEEN_REMEDIES = re.compile(r", (?:or )?")
_TRUNCATION = re.compile(r"Truncation\(([^()]*)\)")


def as_options(message: str, flags: Collection[str]) -> str:
    """The message for a command that has these flags. A remedy that needs another one is left out.

    >>> as_options("max_memory is 1 kB; lower max_length, or raise max_memory", {"--max-length"})
    'the memory limit is 1 kB; lower --max-length'
    """

    def option(argument: str) -> str | None:
        candidates = _OPTIONS.get(argument, (f"--{argument.replace('_', '-')}",))
        return next((each for each in candidates if each.split()[0] in flags), None)

    def is_possible(remedy: str) -> bool:
        arguments = _ARGUMENT.findall(remedy)
        return all(option(each) for each in arguments if each in _OPTIONS or each in _PLAIN_WORDS)

    def possible_remedies(match: re.Match[str]) -> str:
        separator, text = match.groups()
        if is_possible(text):
            return match[0]
        remedies = list(filter(is_possible, _BETWEEN_REMEDIES.split(text)))
        if not remedies:
            return ""
        text = ", or ".join(filter(None, [", ".join(remedies[:-1]), remedies[-1]]))
        return separator + (text[0].upper() + text[1:] if separator == ". " else text)

    for phrase, remedies in _PHRASES.items():
        message = message.replace(phrase, remedies)
    message = _TRUNCATION.sub(lambda match: _truncation_in_words(match[1]), message)
    message = _REMEDIES.sub(possible_remedies, message)
    return _ARGUMENT.sub(lambda match: option(match[0]) or _PLAIN_WORDS.get(match[0], match[0]), message)


def _truncation_in_words(arguments: str) -> str:
    if not arguments:
        return "no truncation"
    words = arguments.replace("=True", "").replace("=", " ").replace("_", " ")
    return f"the truncation ({words})"
