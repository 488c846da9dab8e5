//! Points in time, and how many periodic refills have fallen by each.

use std::cmp::Ordering;

/// A time. Whole times stay exact above 2⁵³; datetimes are nanoseconds since 1970.
#[derive(Clone, Copy, Debug)]
pub enum Time {
    Whole(i64),
    /// Finite, and inside the range of `i64`.
    Real(f64),
}

impl Time {
    fn floor(self) -> i64 {
        match self {
            Self::Whole(time) => time,
            Self::Real(time) => time.floor() as i64,
        }
    }

    pub(crate) fn real(self) -> f64 {
        match self {
            Self::Whole(time) => time as f64,
            Self::Real(time) => time,
        }
    }

    fn has_fraction(self) -> bool {
        matches!(self, Self::Real(time) if time != time.floor())
    }

    pub fn is_valid(self) -> bool {
        matches!(self, Self::Whole(_)) || self.real().abs() < i64::MAX as f64
    }
}

impl PartialEq for Time {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Time {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (*self, *other) {
            (Self::Whole(a), Self::Whole(b)) => a.partial_cmp(&b),
            (Self::Real(a), Self::Real(b)) => a.partial_cmp(&b),
            (a, b) => (a.floor(), a.has_fraction()).partial_cmp(&(b.floor(), b.has_fraction())),
        }
    }
}

impl std::fmt::Display for Time {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Whole(time) => time.fmt(f),
            Self::Real(time) => write!(f, "{time:?}"),
        }
    }
}

/// A column of times.
#[derive(Clone, Debug)]
pub enum Times {
    Whole(Vec<i64>),
    Real(Vec<f64>),
}

impl Times {
    #[inline]
    pub fn get(&self, index: usize) -> Option<Time> {
        match self {
            Self::Whole(times) => times.get(index).copied().map(Time::Whole),
            Self::Real(times) => times.get(index).copied().map(Time::Real),
        }
    }

    /// The first that is later than `now`. They must be in order.
    pub fn after(&self, now: Time) -> Option<Time> {
        self.get(match self {
            Self::Whole(times) => times.partition_point(|&time| Time::Whole(time) <= now),
            Self::Real(times) => times.partition_point(|&time| Time::Real(time) <= now),
        })
    }
}

/// Evenly spaced refills at `first`, `first + step`, …, `count` in all.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub first: i64,
    pub step: u64,
    pub count: u64,
    /// The refills of all earlier runs.
    pub before: u64,
}

/// When periodic refills fall.
#[derive(Clone, Debug)]
pub enum Schedule {
    /// On the multiples of a positive period.
    Every(Time),
    /// On calendar boundaries, which are evenly spaced between changes of month or UTC offset.
    Calendar(Vec<Run>),
}

impl Schedule {
    /// A counter that goes up by one at each refill. Only differences mean anything.
    #[inline]
    pub fn count(&self, time: Time) -> i64 {
        match self {
            Self::Every(Time::Whole(period)) => time.floor().div_euclid(*period),
            Self::Every(Time::Real(period)) => {
                // 0.3 / 0.1 is just under 3: a multiple counts as reached within rounding.
                let periods = time.real() / period;
                (periods + periods.abs() * 2.0 * f64::EPSILON).floor() as i64
            }
            Self::Calendar(runs) => {
                let time = time.floor();
                runs[..runs.partition_point(|run| run.first <= time)]
                    .last()
                    .map_or(0, |run| (run.before + run.count.min(time.abs_diff(run.first) / run.step + 1)) as i64)
            }
        }
    }

    /// A calendar from its runs `(first, step, count)`, in order.
    pub fn calendar(runs: &[(i64, u64, u64)]) -> Self {
        let mut total = 0;
        let run = |&(first, step, count): &(i64, u64, u64)| {
            total += count;
            Run { first, step, count, before: total - count }
        };
        Self::Calendar(runs.iter().map(run).collect())
    }

    /// Whether floating point can tell this schedule's refills apart at `time`.
    pub fn resolves(&self, time: Time) -> bool {
        match self {
            Self::Every(Time::Real(period)) => (time.real() / period).abs() < 2f64.powi(48),
            _ => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Time::{Real, Whole};
    use super::*;

    #[test]
    fn whole_and_real_times_compare_exactly() {
        assert!(Whole((1 << 53) + 1) > Real((1u64 << 53) as f64));
        assert!(Real(-0.5) < Whole(0) && Real(-0.5) > Whole(-1) && Real(2.0) == Whole(2));
    }

    #[test]
    fn a_refill_is_counted_at_its_own_time() {
        let tenths = Schedule::Every(Real(0.1));
        assert_eq!([0.29, 0.3, -0.3].map(|time| tenths.count(Real(time))), [2, 3, -3]);
        let calendar = Schedule::calendar(&[(10, 5, 2), (30, 1, 1)]);
        let counts = [9, 10, 15, 29, 30, 99].map(|time| calendar.count(Whole(time)));
        assert_eq!(counts, [0, 1, 2, 2, 3, 3]);
    }
}
