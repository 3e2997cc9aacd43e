//! A set of addresses, as a bounded number of ranges.

use std::ops::Range;

/// Enough for a few hundred megabytes in the smallest pieces, and few enough to search in a microsecond.
const CAPACITY: usize = 1024;

pub struct Ranges {
    /// The first `count` are in order, and neither empty nor adjacent.
    bounds: [(usize, usize); CAPACITY],
    count: usize,
    total: usize,
}

impl Ranges {
    pub const fn new() -> Self {
        Self {
            bounds: [(0, 0); CAPACITY],
            count: 0,
            total: 0,
        }
    }

    /// How many addresses it holds.
    pub fn total(&self) -> usize {
        self.total
    }

    /// Whether it holds `length` addresses in a row.
    pub fn has(&self, length: usize) -> bool {
        self.bounds[..self.count]
            .iter()
            .any(|(start, end)| end - start >= length)
    }

    /// Adds addresses that it does not hold, unless it has no room for another range.
    pub fn insert(&mut self, range: Range<usize>) -> bool {
        let held = &self.bounds[..self.count];
        let place = held.partition_point(|&(start, _)| start < range.start);
        let before = held[..place].last().filter(|&&(_, end)| end == range.start);
        let after = held.get(place).filter(|&&(start, _)| start == range.end);
        let merged =
            before.map_or(range.start, |range| range.0)..after.map_or(range.end, |range| range.1);
        let replaced = place - usize::from(before.is_some())..place + usize::from(after.is_some());
        self.splice(replaced, [merged, 0..0])
    }

    /// Removes the first `length` addresses in a row whose start is a multiple of `align`.
    pub fn take(&mut self, length: usize, align: usize) -> Option<usize> {
        (0..self.count).find_map(|place| {
            let start = self.bounds[place].0.checked_add(align - 1)? & !(align - 1);
            self.cut(place, start..start.checked_add(length)?)
                .then_some(start)
        })
    }

    /// Removes `range`, if one of the ranges begins with it.
    pub fn take_front(&mut self, range: Range<usize>) -> bool {
        let place =
            self.bounds[..self.count].binary_search_by_key(&range.start, |&(start, _)| start);
        place.is_ok_and(|place| self.cut(place, range))
    }

    /// Removes up to `most` addresses in a row, from the end.
    pub fn take_last(&mut self, most: usize) -> Option<Range<usize>> {
        let place = self.count.checked_sub(1).filter(|_| most > 0)?;
        let (start, end) = self.bounds[place];
        let taken = start.max(end.saturating_sub(most))..end;
        self.cut(place, taken.clone()).then_some(taken)
    }

    fn cut(&mut self, place: usize, part: Range<usize>) -> bool {
        let (start, end) = self.bounds[place];
        part.end <= end && self.splice(place..place + 1, [start..part.start, part.end..end])
    }

    /// Replaces the ranges at `places` with those of `new` that are not empty, if there is room.
    fn splice(&mut self, places: Range<usize>, new: [Range<usize>; 2]) -> bool {
        let new = new.into_iter().filter(|range| !range.is_empty());
        let added = new.clone().count();
        let count = self.count - places.len() + added;
        if count > CAPACITY {
            return false;
        }
        self.total -= self.bounds[places.clone()]
            .iter()
            .map(|(start, end)| end - start)
            .sum::<usize>();
        self.bounds
            .copy_within(places.end..self.count, places.start + added);
        for (place, range) in (places.start..).zip(new) {
            self.bounds[place] = (range.start, range.end);
            self.total += range.len();
        }
        self.count = count;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_merge_and_an_aligned_part_leaves_both_ends() {
        let mut ranges = Ranges::new();
        assert!(
            [10..20, 30..50, 20..30]
                .into_iter()
                .all(|range| ranges.insert(range))
        );
        assert_eq!(ranges.take(35, 16), None);
        assert_eq!(ranges.take(30, 16), Some(16));
        assert_eq!(ranges.total(), 10);
        assert!(!ranges.take_front(10..17) && ranges.take_front(10..12));
        assert_eq!(ranges.take_last(100), Some(46..50));
        assert_eq!(ranges.take_last(3), Some(13..16));
    }

    #[test]
    fn a_full_set_takes_only_what_merges() {
        let mut ranges = Ranges::new();
        assert!((0..CAPACITY).all(|index| ranges.insert(10 * index + 1..10 * index + 6)));
        assert!(!ranges.insert(7..8));
        assert_eq!(ranges.take(1, 4096), None);
        assert!(ranges.insert(6..11) && ranges.insert(17..18));
        assert_eq!(ranges.total(), 5 * CAPACITY + 6);
    }
}
