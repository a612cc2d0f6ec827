"""The 71 statements of SCP-ECG that PTB-XL uses: what each says, and which leads can show it."""

from collections.abc import Collection
from typing import NamedTuple

from ecgjax.datasets.labelled_record import LabelSet

_INFERIOR, _LATERAL = ("II", "III", "aVF"), ("I", "aVL", "V5", "V6")
_SEPTAL, _ANTERIOR, _LEFT_CHEST = ("V1", "V2"), ("V2", "V3", "V4"), ("V5", "V6")
_ANTEROSEPTAL, _HIGH_LATERAL = ("V1", "V2", "V3"), ("I", "aVL")
# The frontal axis needs a lead that looks down, and one that looks to the left.
_AXIS = (_INFERIOR, _HIGH_LATERAL)
_EVERY_WALL = (_INFERIOR, _LATERAL, (*_SEPTAL, "V3", "V4"))


class Statement(NamedTuple):
    """`needs` has groups of leads. By the textbook's criteria, the statement takes at least one lead of each group."""

    name: str
    needs: tuple[tuple[str, ...], ...] = ()

    def is_supported_by(self, leads: Collection[str]) -> bool:
        return all(any(lead in leads for lead in group) for group in self.needs)


# In the order of a clinical report: the rhythm, conduction, the chambers, infarction, and then repolarisation.
STATEMENTS = {
    "SR": Statement("Sinus rhythm"),
    "SBRAD": Statement("Sinus bradycardia"),
    "STACH": Statement("Sinus tachycardia"),
    "SARRH": Statement("Sinus arrhythmia"),
    "AFIB": Statement("Atrial fibrillation"),
    "AFLT": Statement("Atrial flutter"),
    "SVTAC": Statement("Supraventricular tachycardia"),
    "PSVT": Statement("Paroxysmal supraventricular tachycardia"),
    "SVARR": Statement("Supraventricular arrhythmia"),
    "PACE": Statement("Paced rhythm"),
    "PAC": Statement("Premature atrial complex"),
    "PVC": Statement("Premature ventricular complex"),
    "PRC(S)": Statement("Premature complexes"),
    "BIGU": Statement("Bigeminy"),
    "TRIGU": Statement("Trigeminy"),
    "NORM": Statement("Normal ECG", _EVERY_WALL),
    "LPR": Statement("Long PR interval"),
    "1AVB": Statement("First-degree AV block"),
    "2AVB": Statement("Second-degree AV block"),
    "3AVB": Statement("Third-degree AV block"),
    "WPW": Statement("Wolff-Parkinson-White pattern"),
    "CRBBB": Statement("Complete right bundle branch block", ((*_SEPTAL, "I", "V6"),)),
    "IRBBB": Statement("Incomplete right bundle branch block", (_SEPTAL,)),
    "CLBBB": Statement("Complete left bundle branch block", ((*_SEPTAL, *_LATERAL),)),
    "ILBBB": Statement("Incomplete left bundle branch block", (_LATERAL,)),
    "LAFB": Statement("Left anterior fascicular block", _AXIS),
    "LPFB": Statement("Left posterior fascicular block", _AXIS),
    "IVCD": Statement("Non-specific intraventricular conduction delay"),
    "LAO/LAE": Statement("Left atrial overload or enlargement", (("II", "V1"),)),
    "RAO/RAE": Statement("Right atrial overload or enlargement", ((*_INFERIOR, "V1"),)),
    "LVH": Statement("Left ventricular hypertrophy", (("aVL", *_LEFT_CHEST),)),
    "VCLVH": Statement("Voltage criteria for left ventricular hypertrophy", (("aVL", *_LEFT_CHEST),)),
    "RVH": Statement("Right ventricular hypertrophy", (_SEPTAL,)),
    "SEHYP": Statement("Septal hypertrophy", (_SEPTAL,)),
    "HVOLT": Statement("High QRS voltage", ((*_ANTERIOR, *_LEFT_CHEST),)),
    "LVOLT": Statement("Low QRS voltage", _AXIS),
    "IMI": Statement("Inferior infarction", (_INFERIOR,)),
    "ILMI": Statement("Inferolateral infarction", (_INFERIOR, _LEFT_CHEST)),
    "IPMI": Statement("Inferoposterior infarction", (_INFERIOR, _ANTEROSEPTAL)),
    "IPLMI": Statement("Inferoposterolateral infarction", (_INFERIOR, _ANTEROSEPTAL, _LEFT_CHEST)),
    "PMI": Statement("Posterior infarction", (_ANTEROSEPTAL,)),
    "ASMI": Statement("Anteroseptal infarction", (_ANTEROSEPTAL,)),
    "AMI": Statement("Anterior infarction", (_ANTERIOR,)),
    "ALMI": Statement("Anterolateral infarction", (_ANTERIOR, _LATERAL)),
    "LMI": Statement("Lateral infarction", (_LATERAL,)),
    "QWAVE": Statement("Q waves"),
    "ABQRS": Statement("Abnormal QRS complex"),
    "ANEUR": Statement("ST-T changes that suggest a ventricular aneurysm", (_ANTERIOR,)),
    "INJIN": Statement("Inferior subendocardial injury", (_INFERIOR,)),
    "INJIL": Statement("Inferolateral subendocardial injury", (_INFERIOR, _LATERAL)),
    "INJAS": Statement("Anteroseptal subendocardial injury", (_ANTEROSEPTAL,)),
    "INJAL": Statement("Anterolateral subendocardial injury", (_ANTERIOR, _LATERAL)),
    "INJLA": Statement("Lateral subendocardial injury", (_LATERAL,)),
    "ISCIN": Statement("Inferior ischaemia", (_INFERIOR,)),
    "ISCIL": Statement("Inferolateral ischaemia", (_INFERIOR, _LATERAL)),
    "ISCAS": Statement("Anteroseptal ischaemia", (_ANTEROSEPTAL,)),
    "ISCAN": Statement("Anterior ischaemia", (_ANTERIOR,)),
    "ISCAL": Statement("Anterolateral ischaemia", (_ANTERIOR, _LATERAL)),
    "ISCLA": Statement("Lateral ischaemia", (_LATERAL,)),
    "ISC_": Statement("Non-specific ischaemic changes"),
    "STE_": Statement("Non-specific ST elevation", (_ANTERIOR,)),
    "STD_": Statement("Non-specific ST depression"),
    "NST_": Statement("Non-specific ST changes"),
    "INVT": Statement("Inverted T waves"),
    "LOWT": Statement("Low T waves"),
    "TAB_": Statement("Abnormal T waves"),
    "NT_": Statement("Non-specific T-wave changes"),
    "NDT": Statement("Non-diagnostic T-wave abnormalities"),
    "LNGQT": Statement("Long QT interval"),
    "DIG": Statement("Digitalis effect"),
    "EL": Statement("Electrolyte disturbance or drug effect"),
}
# The statements that rest on timing alone, and those of an infarction or an acute injury.
RHYTHMS = tuple(code for code in tuple(STATEMENTS)[: list(STATEMENTS).index("WPW")] if code != "NORM")
INFARCTIONS = tuple(code for code in STATEMENTS if code.endswith("MI") or code.startswith("INJ"))
STATEMENT_LABELS = LabelSet("statements", tuple(STATEMENTS), "several")
# The column in which a record has all of its statements, whatever it is labelled with.
STATEMENT_COLUMN = "scp"


def statement_named(code: str) -> Statement:
    """Look up one of the 71 statements.

    A class that a user has added goes by its own name, and needs no particular lead.
    """
    return STATEMENTS.get(code) or Statement(code)
