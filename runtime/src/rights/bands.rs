//! Which priorities share a lane, and at which kernel level.

use std::ops::RangeInclusive;

use async_pi_kernel::{Donors, Levels, Rank};

use crate::Priority;

const TOP: u8 = Priority::MAX.level();

/// The lowest and the own level of each of the two lanes that a desktop gets if none is named. The lower one stays
/// under an audio callback, which rtkit's clients put at 10 or above.
#[cfg(any(feature = "rtkit", all(test, not(loom))))]
const DEFAULT_PAIR: [(u8, u8); 2] = [(1, 5), (70, 70)];

/// The priorities of one lane.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Band {
    pub priorities: RangeInclusive<Priority>,
    /// The real-time level of the priority that the lane is for, to which the others are rounded.
    pub own: u8,
    /// The kernel level of its workers, or 0.
    pub level: u8,
}

/// The normal lane's band, and then those of the real-time lanes from the lowest up.
#[derive(Debug)]
pub struct Bands {
    pub all: Box<[Band]>,
    /// The position of the band for each real-time level.
    index: [u8; TOP as usize + 1],
    /// The levels of the lanes that were named, if the bands were made to fit around those.
    pub fitted_to: Option<Vec<u8>>,
}

impl Bands {
    /// A lane at its own level for each priority up to `ceiling`. The last takes all above it too.
    pub fn up_to(ceiling: u8) -> Self {
        let lanes = (1..=ceiling.max(1)).map(|own| (own, own, own.min(ceiling)));
        Self::new(lanes.collect(), None)
    }

    /// A lane for each of the `named` levels, in their order, at kernel levels up to `ceiling`. One more takes the
    /// priorities above them, so that what an audio callback lends outranks every lane that the callback does.
    ///
    /// Short of levels, that one goes first, and then the lowest share a lane.
    #[cfg(any(feature = "rtkit", all(test, not(loom))))]
    pub fn fitted(named: &[u8], ceiling: u8) -> Self {
        let mut lanes: Vec<_> = named.iter().map(|&own| (own, own)).collect();
        lanes.sort_unstable();
        let above = lanes.last().map_or(TOP, |&(_, highest)| highest + 1);
        if lanes.is_empty() {
            lanes.extend(DEFAULT_PAIR);
        }
        if above <= TOP && lanes.len() < ceiling.into() {
            lanes.push((above, above));
        }
        lanes.drain(..lanes.len().saturating_sub(ceiling.into()));
        lanes[0].0 = 1;

        let mut free = ceiling;
        let place = |&(lowest, own): &(u8, u8)| {
            let level = own.min(free);
            free = level - 1;
            (lowest, own, level)
        };
        let mut placed: Vec<_> = lanes.iter().rev().map(place).collect();
        placed.reverse();
        Self::new(placed, Some(named.to_vec()))
    }

    /// Takes the lowest priority, the own priority and the kernel level of each real-time lane.
    fn new(lanes: Vec<(u8, u8, u8)>, fitted_to: Option<Vec<u8>>) -> Self {
        let normal = Band {
            priorities: Priority::MIN..=Priority::realtime(1).below(),
            own: 0,
            level: 0,
        };
        let ends = lanes
            .iter()
            .skip(1)
            .map(|&(next, ..)| next - 1)
            .chain([TOP]);
        let band = |(&(lowest, own, level), highest)| Band {
            priorities: Priority::realtime(lowest)..=Priority::realtime(highest),
            own,
            level,
        };
        let all: Box<[_]> = [normal]
            .into_iter()
            .chain(lanes.iter().zip(ends).map(band))
            .collect();
        let position = |level| {
            all.partition_point(|band| usize::from(band.priorities.end().kernel_level()) < level)
        };
        Self {
            index: std::array::from_fn(|level| position(level) as u8),
            all,
            fitted_to,
        }
    }

    #[inline]
    pub fn index_of(&self, priority: Priority) -> u8 {
        self.index[usize::from(priority.kernel_level())]
    }

    pub fn of(&self, priority: Priority) -> &Band {
        &self.all[usize::from(self.index_of(priority))]
    }

    /// Whether a task at the real-time level `wanted` gets less than it has a claim to. Where lanes are fitted,
    /// only a named one has a claim: to a level of its own.
    pub fn falls_short(&self, wanted: u8) -> bool {
        let band = self.of(Priority::realtime(wanted));
        match &self.fitted_to {
            None => band.level < wanted,
            Some(named) => band.own != wanted && named.contains(&wanted),
        }
    }

    /// The table by which threads are raised to these bands, and read back.
    pub fn levels(&self, donors: Option<Donors>) -> Levels {
        let to_kernel = |wanted| self.of(Priority::realtime(wanted)).level;
        Levels::new(to_kernel, |level| self.read_back(level), donors)
    }

    /// The priority of a thread at kernel `level`. It outranks each lane that the thread does.
    fn read_back(&self, level: u8) -> u8 {
        let lanes = &self.all[1..];
        if self.fitted_to.is_none() {
            return level;
        }
        match lanes.iter().position(|band| band.level >= level) {
            Some(index) if lanes[index].level == level => lanes[index].own,
            Some(0) => level,
            Some(index) => lanes[index].priorities.start().level(),
            None => lanes
                .last()
                .map_or(level, |top| level.max(top.own + 1).min(TOP)),
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    /// The lowest priority and the kernel level of each real-time lane.
    fn fitted(named: &[u8], ceiling: u8) -> Vec<(u8, u8)> {
        let lane = |band: &Band| (band.priorities.start().level(), band.level);
        Bands::fitted(named, ceiling).all[1..]
            .iter()
            .map(lane)
            .collect()
    }

    #[test]
    fn named_lanes_get_distinct_levels_in_their_order() {
        assert_eq!(fitted(&[80, 50], 19), [(1, 17), (80, 18), (81, 19)]);
        assert_eq!(fitted(&[5, 10], 19), [(1, 5), (10, 10), (11, 11)]);
        assert_eq!(fitted(&[99, 3], 19), [(1, 3), (99, 19)]);
        assert_eq!(fitted(&[], 19), [(1, 5), (70, 18), (99, 19)]);
    }

    #[test]
    fn short_of_levels_the_lowest_lanes_share_one() {
        assert_eq!(fitted(&[80, 50], 2), [(1, 1), (80, 2)]);
        assert_eq!(fitted(&[80, 50, 30], 2), [(1, 1), (80, 2)]);
        assert_eq!(fitted(&[], 1), [(1, 1)]);
        let bands = Bands::fitted(&[80, 50, 30], 2);
        let short = [80, 60, 50, 30].map(|wanted| bands.falls_short(wanted));
        assert_eq!(short, [false, false, false, true]);
    }

    #[test]
    fn a_thread_reads_back_above_each_lane_that_it_outranks_and_no_other() {
        for named in [&[][..], &[80], &[80, 50], &[5, 10], &[1, 2, 98], &[3, 60]] {
            let bands = Bands::fitted(named, 19);
            let lanes = &bands.all[1..bands.all.len() - 1];
            for level in 1..=TOP {
                let lent = Priority::realtime(bands.read_back(level));
                for lane in lanes {
                    let outranks = bands.of(lent).level > lane.level;
                    assert_eq!(outranks, level > lane.level, "{named:?}, at {level}");
                }
            }
        }
    }
}
