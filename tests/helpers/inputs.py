"""Reading a study's scenarios without running them."""

from compare.studies.plans import Source, plan_for


def scenarios_in(source, given, notes, **options):
    model = {x: options.pop(x) for x in ("base", "variants", "changes") if x in options}
    return plan_for(Source(source, **options), given, notes, **model).scenarios
