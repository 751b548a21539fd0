"""The words by which headers and cells are known, in the main languages of malaria programmes.

They only ever lead to a proposal, a warning or a refusal, unless their meaning is beyond doubt.
"""

import re
from collections.abc import Iterable

from vivax_jax.io.calendars import bare
from vivax_jax.io.cells import comparable

# Words in a header that suggest each plain name. Names higher up choose first, and by their earlier words.
HINTS = {
    "radical_cure": "pq pmq pqm?g[a-z]* prima[qk]uin[a-z]* tq tafeno[qk]uin[a-z]* radical rad anti.?relapse",
    "id": "usubjid subjid id subject patient participant pid patientid code child",
    "enrolment": "enrol[a-z]* entry in start",
    "withdrawal": "withdr[a-z]* exit out end",
    "falciparum": "pf",
    "imported": "import(ed|ad[oa]s?|es?)? impor imp foreign",
    "local": "indigenous auto[ck]h?th?on[a-z]* locally lo[ck]al(es)?",
    "population": "population pop penduduk poblacion populacao habitantes inhabitants",
    "tested": "tested examined examinad[oa]s sampled screened n total size",
    "positive": "vivax pv positi[vf][a-z]* pos infected",
    "cases": "vivax pv cases casos cas kasus confirmed positives? count total value valor n",
    "site": "site siteid village cent(re|er) clinic country study studyid location",
    "place": "organisationunitname orgunitname place location district municip[a-z]* canton woreda province region "
    "orgunit organisationunit[a-z]* area",
    "study": "trial site author source reference",
    "vivax": "pv smear parasit[a-z]* microscopy slide result pcr positive",
    "recurred": "recurrences? events? failures? failed relapses cases",
    "enrolled": "n patients total randomi[sz]ed size",
    "event": "cnsr event status fail(ed|ure)? recur[a-z]* relapse[d]? outcome cens(or[a-z]*)?",
    "start": "t?start startdt entry enrol[a-z]* from",
    "stop": "t?stop adt end exit to",
    "time": "aval time futime days? weeks? months? duration follow(up)? fu exit",
    "year": "year yr ano anio annee tahun fy efy",
    "week": "(epi)?weeks? wks? semanas? semaines? se sem minggu",
    "month": "month mes mois bulan",
    "date": "periodid onset dates? period(name|o|e)? fecha data notified visit days? time dt months?",
    "day": "days follow(up)? time duration weeks? months?",
    "episode": "episode enum interval number seq",
    "drug": "drug schizontocide partner act antimalarial",
    "arm": "arm trtp? trt01p treat(ment)? group regimen rx allocation",
}
NOT_A_COUNT = "rate percent(age)? per incidence api deaths? tested examined"
DIAGNOSIS = "species e?spec[ie]+s? parasit[eo] res(ult[a-z]*)? hasil exam[a-z]* smear diagnos[a-z]* dx icd cie eve"
CENSORING = "cnsr cens([ou]r[a-z]*)? acpr free"
UNIT_WORDS = {
    "weeks": "weeks? wks? semanas? semaines? minggu",
    "months": "months? mes(es)? mois bulan",
    "years": "years? yrs? anos? annees? tahun",
    "hours": "hours? horas? heures? jam",
}

# These are looked for in a cell's `words_of`. B50 to B53 are the species' codes in the ICD.
VIVAX = re.compile(r"vivax|\b(pv|p v|pvpf|pfpv|b51\d?)\b|^(v|f v|v f)$")
OTHER_SPECIES = re.compile(r"falcip|malariae|ovale|knowlesi|\b(p ?[fmok]|b5[023]\d?)\b|^f$")
MAYBE_POSITIVE = re.compile(r"\b(mi[sx]t[aeo]|mix(ed)?|pos|positi[vf]\w*|9+)\b")
NEGATION = re.compile(r"\b(no|non|none|not|nil|neg|negati[vf]\w*|free|without|sin|sem|sans|tidak)\b")
NO_TEST = re.compile(
    r"not (done|tested|taken|seen|read|available|recorded)|no (test|slide|smear|sample|result|data|show)|n ?d|nt"
    r"|untested|unk(nown)?|pending|missed( visit)?|absent|lost( to follow ?up)?|ltfu|invalid|unreadable|refused"
    r"|n(o|ao) realizad[oa]|s(in|em) (muestra|amostra|dato)|non fait|tidak diperiksa"
)
TOTAL = re.compile(
    r"(grand |sub ?)?total[se]?\b.*|all( \w+)?|both( sexes)?|ambos|tod[oa]s|tous|overall|national|jumlah"
)


def words_of(text: str) -> str:
    """In lower case, without accents or punctuation, and with a space between words. P.v. is one word."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub(r"(?<=\b[^\W\d])\.(?=\w\b)", "", text))
    return " ".join(re.findall(r"[^\W_]+", bare(text)))


def has_word(text: str, words: str) -> bool:
    """`words` are patterns, with spaces between them."""
    return bool(re.search(rf"(?<![a-z])(?:{words.replace(' ', '|')})(?![a-z])", words_of(text)))


def is_denial(text: str) -> bool:
    """As "no recurrence" is, and "Pv pos, Pf neg" is not."""
    return bool(NEGATION.search(words_of(text))) and not has_word(text, "pos positi[vf][a-z]*")


def names_vivax(text: str) -> bool:
    return bool(VIVAX.search(words_of(text))) and not is_denial(text)


def resembles(text: str, others: Iterable[str]) -> bool:
    """Whether it has all the words of one of the others, as Pv+Pf has of Pv, and does not deny them."""
    own = set(words_of(text).split())
    named = [set(words_of(each).split()) for each in others if isinstance(comparable(each), str)]
    return any(words and words <= own for words in named) and not is_denial(text)
