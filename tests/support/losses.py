from cimems.core import NonTechnicalLosses
from tests.support.feeders import Feeder

FEEDER = Feeder.small()


def search(scans, network=None, *, forecast=None, history=None, **options):
    """The JSON document."""
    study = NonTechnicalLosses(network or FEEDER.network, **options)
    return study.execute(scans, forecast=forecast, history=history).to_dict()


def places(document):
    return sorted((finding["kind"], finding["at"]) for finding in document["findings"])


def codes(document):
    return {note["code"] for note in document["diagnostics"]}


def candidates(document):
    """The findings, and the parts of their alternatives."""
    others = (other for finding in document["findings"] for other in finding["alternatives"])
    return [*document["findings"], *(part for other in others for part in other["findings"])]


def holds(interval, value):
    return interval[0] <= value <= interval[1]
