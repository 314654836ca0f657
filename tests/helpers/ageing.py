"""A user's subclass, whose extra event is thinned by age. A seed of it is pinned."""

import math

import abm


class AgeingModel(abm.MatingModel):
    """Adults run an extra risk of death, which climbs along a logistic curve as they age."""

    top_hazard = 0.3  # per year, in the very old
    midpoint = 55  # the age at which the hazard is half of that
    spread = 6  # years

    def extra_events(self):
        # Thinning: threaten every adult at the top rate, and let the young off more often. This
        # is exact although the hazard changes between events.
        return [(self.top_hazard * sum(self.adults().values()), self.threaten_an_adult)]

    def adults(self):
        F, G, M, FG, FM, _, _ = self.counts
        return {"F": F, "G": G, "M": M, "FM": FM, "FG": 2 * FG}

    def threaten_an_adult(self):
        adults = self.adults()
        ticket = int(self.uniform() * sum(adults.values()))
        for state, number in adults.items():
            if ticket < number:
                adult = self.pick(state)
                break
            ticket -= number
        if isinstance(adult, abm.Pair):
            adult = adult.female if self.uniform() < 0.5 else adult.male

        # Founders have no date of birth; count them as born at the start.
        age = self.now if math.isnan(adult.life.born) else self.now - adult.life.born
        if self.uniform() < 1 / (1 + math.exp((self.midpoint - age) / self.spread)):
            adult.exit("death")
