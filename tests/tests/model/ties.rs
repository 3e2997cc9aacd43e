//! Goes through every way to break the ties that the rules leave open.

#[derive(Default)]
pub struct Ties {
    /// Each choice of the current attempt, and how many there were to choose from.
    path: Vec<(usize, usize)>,
    depth: usize,
}

impl Ties {
    /// The results of `attempt` for all the choices that it can make.
    pub fn explore<T>(mut attempt: impl FnMut(&mut Self) -> T) -> Vec<T> {
        let mut ties = Self::default();
        let mut results = Vec::new();
        loop {
            ties.depth = 0;
            results.push(attempt(&mut ties));
            while ties
                .path
                .pop_if(|(choice, of)| *choice + 1 == *of)
                .is_some()
            {}
            match ties.path.last_mut() {
                Some((choice, _)) => *choice += 1,
                None => return results,
            }
        }
    }

    /// One of the items with the greatest rank.
    pub fn best<R: Ord>(&mut self, ranked: impl Iterator<Item = (usize, R)>) -> Option<usize> {
        let ranked: Vec<_> = ranked.collect();
        let top = ranked.iter().map(|(_, rank)| rank).max()?;
        let tied: Vec<_> = ranked.iter().filter(|(_, rank)| rank == top).collect();
        if self.depth == self.path.len() {
            self.path.push((0, tied.len()));
        }
        self.depth += 1;
        Some(tied[self.path[self.depth - 1].0].0)
    }
}
