"""Warnings that come from comparing one threshold with the others."""

from collections.abc import Sequence
from dataclasses import replace

from rtdeconv.base.finding import NO_RESPONSE, SEARCHING, Finding

_OTHER = {"left": "right", "right": "left"}
_BEST_HEARING = {"dBnHL": 0.0, "dBpeSPL": 30.0}  # of an ear that was not measured


def with_cautions(findings: Sequence[Finding], crossover: float) -> list[Finding]:
    """`crossover` is the least that a sound loses on its way to the other ear, in dB."""
    cautioned = []
    for finding in findings:
        texts = finding.warning, _crossed(finding, findings, crossover), _mute(finding, findings)
        cautioned.append(replace(finding, warning=" ".join(filter(None, texts))))
    return cautioned


def _crossed(finding: Finding, findings: Sequence[Finding], crossover: float) -> str:
    if finding.upper is None or finding.status == SEARCHING or finding.ear not in _OTHER:
        return ""
    ear = _OTHER[finding.ear]
    other = next((f for f in findings if (f.sound, f.ear) == (finding.sound, ear)), None)
    if other and other.status == NO_RESPONSE:
        return ""
    best = _BEST_HEARING.get(finding.unit)
    if other and other.upper is not None:
        best = next(x for x in (other.threshold, other.lower, best, other.upper) if x is not None)
    if best is None:
        return f"The {ear} ear's threshold is unknown, so it may have heard this." * bool(other)
    if finding.upper - best < crossover:
        return ""
    return f"The {ear} ear may have heard this, so the true threshold may be higher. Use masking."


def _mute(finding: Finding, findings: Sequence[Finding]) -> str:
    """A fault of the rig looks just like a deaf ear."""
    answered = {f.ear for f in findings if f.heard is not None}
    if finding.status != NO_RESPONSE or finding.ear in answered:
        return ""
    if answered:
        return "Nothing was heard in this ear. Check its earphone."
    return "No sound gave a response. Check the earphones and the electrodes."
