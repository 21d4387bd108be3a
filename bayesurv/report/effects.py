from bayesurv.report.document import Passage


def effects(analysis):
    return Passage()
