//! Which threads to ask rtkit for.

use async_pi_kernel::Donors;

use crate::rights::bands::{Band, Bands};

/// A third of the 25 threads that rtkit allows a user by default. Only lanes that need more get more.
const BUDGET: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PlannedDonor {
    pub level: u8,
    pub is_for_workers: bool,
}

/// The donors for `bands`, those that matter most first, since rtkit may stop granting half-way.
///
/// A lane needs one for each worker, and one for a boost. A second for boosts keeps a chain of owners from
/// waiting for a donor to fall asleep again.
pub fn donors(bands: &Bands, workers: impl Fn(&Band) -> usize) -> Vec<PlannedDonor> {
    let named = bands.fitted_to.as_deref().unwrap_or_default();
    let is_main = |band: &&Band| match named {
        [] => band.own != crate::Priority::MAX.level(),
        named => named.contains(&band.own),
    };
    let (main, above): (Vec<_>, Vec<_>) = bands.all[1..].iter().rev().partition(is_main);
    let donor = |band: &Band, is_for_workers| PlannedDonor {
        level: band.level,
        is_for_workers,
    };
    let mut plan = Vec::new();
    for lanes in [&main, &above] {
        for band in lanes {
            plan.extend(std::iter::repeat_n(donor(band, true), workers(band)));
        }
        plan.extend(lanes.iter().map(|band| donor(band, false)));
    }
    // The guard counts too.
    let left = (BUDGET - 1).saturating_sub(plan.len()).max(1);
    plan.extend(
        main.iter()
            .cycle()
            .take(left)
            .map(|band| donor(band, false)),
    );
    plan.truncate(Donors::MOST);
    plan
}
