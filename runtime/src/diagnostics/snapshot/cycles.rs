//! Finds cycles in a directed graph, without recursion.

#[derive(Clone, Copy)]
enum Mark {
    Unseen,
    /// At this depth of the current path.
    OnPath(usize),
    Done,
}

/// Cycles that share no node. There is at least one if the graph has any.
pub fn find(successors: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut marks = vec![Mark::Unseen; successors.len()];
    let mut cycles = Vec::new();
    for root in 0..successors.len() {
        if !matches!(marks[root], Mark::Unseen) {
            continue;
        }
        marks[root] = Mark::OnPath(0);
        let mut path = vec![(root, successors[root].iter())];
        while let Some((_, untried)) = path.last_mut() {
            let finished_from = match untried.next().map(|&next| (next, marks[next])) {
                Some((_, Mark::Done)) => continue,
                Some((next, Mark::Unseen)) => {
                    marks[next] = Mark::OnPath(path.len());
                    path.push((next, successors[next].iter()));
                    continue;
                }
                Some((_, Mark::OnPath(depth))) => {
                    cycles.push(path[depth..].iter().map(|&(node, _)| node).collect());
                    depth
                }
                None => path.len() - 1,
            };
            path.drain(finished_from..)
                .for_each(|(node, _)| marks[node] = Mark::Done);
        }
    }
    cycles
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::find;

    #[test]
    fn a_cycle_is_found_once_without_what_leads_to_it() {
        let graph = [vec![1], vec![2], vec![1], vec![3], vec![2, 5], vec![]];
        assert_eq!(find(&graph), [vec![1, 2], vec![3]]);
    }

    #[test]
    fn two_ways_to_one_node_are_no_cycle() {
        assert!(find(&[vec![1, 2], vec![3], vec![3], vec![]]).is_empty());
    }
}
