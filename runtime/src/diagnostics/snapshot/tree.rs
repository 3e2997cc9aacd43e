//! A snapshot as text: each owner, with those that wait for it hanging underneath.

use std::collections::HashMap;
use std::fmt::{self, Display, Formatter};

use super::{Awaited, Snapshot, TaskInfo, TaskState};
use crate::task::Id;

/// Deeper levels are not indented further, or a long chain would print a square.
const MAX_INDENT: usize = 16;

impl Display for Snapshot {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let index: HashMap<Id, usize> = self.tasks.iter().map(|task| task.id).zip(0..).collect();
        for cycle in &self.deadlocks {
            let mut members = cycle
                .iter()
                .chain(cycle.first())
                .filter_map(|id| index.get(id))
                .map(|&at| Name(&self.tasks[at]));
            members
                .next()
                .map_or(Ok(()), |first| write!(f, "DEADLOCK: {first}"))?;
            members.try_for_each(|next| write!(f, " → {next}"))?;
            writeln!(f)?;
        }

        let mut tree = Tree {
            tasks: &self.tasks,
            waiters: vec![Vec::new(); self.tasks.len()],
            shown: vec![false; self.tasks.len()],
            index,
        };
        let mut roots = Vec::new();
        for (at, task) in self.tasks.iter().enumerate() {
            let owned = task
                .waits
                .iter()
                .filter_map(|wait| Some((*tree.index.get(&wait.owner?)?, wait.awaited)));
            if owned
                .map(|(owner, awaited)| tree.waiters[owner].push((at, awaited)))
                .count()
                == 0
            {
                roots.push(at);
            }
        }
        // Those that hold somebody up come first. What hangs from a cycle has no root.
        roots.sort_by_key(|&root| tree.waiters[root].is_empty());
        let cycles: Vec<_> = self
            .deadlocks
            .iter()
            .filter_map(|cycle| tree.index.get(cycle.first()?).copied())
            .collect();
        for root in cycles.into_iter().chain(roots).chain(0..self.tasks.len()) {
            tree.write(f, root)?;
        }

        self.lanes.iter().try_for_each(|lane| writeln!(f, "{lane}"))
    }
}

struct Tree<'a> {
    tasks: &'a [TaskInfo],
    index: HashMap<Id, usize>,
    waiters: Vec<Vec<(usize, Awaited)>>,
    shown: Vec<bool>,
}

impl Tree<'_> {
    fn write(&mut self, f: &mut Formatter<'_>, root: usize) -> fmt::Result {
        if self.shown[root] {
            return Ok(());
        }
        self.line(f, root, None)?;
        self.shown[root] = true;
        let mut path = vec![self.waiters[root].iter()];
        while let Some(siblings) = path.last_mut() {
            let Some(&(waiter, awaited)) = siblings.next() else {
                path.pop();
                continue;
            };
            let branch = if siblings.len() == 0 {
                "└─ "
            } else {
                "├─ "
            };
            for above in path[..path.len() - 1].iter().take(MAX_INDENT) {
                f.write_str(if above.len() == 0 { "   " } else { "│  " })?;
            }
            f.write_str(branch)?;
            if std::mem::replace(&mut self.shown[waiter], true) {
                writeln!(f, "{} {awaited} (see above)", Name(&self.tasks[waiter]))?;
            } else {
                self.line(f, waiter, Some(awaited))?;
                path.push(self.waiters[waiter].iter());
            }
        }
        Ok(())
    }

    fn line(&self, f: &mut Formatter<'_>, at: usize, under_owner: Option<Awaited>) -> fmt::Result {
        let task = &self.tasks[at];
        write!(f, "{} [{}", Name(task), task.base)?;
        if task.effective > task.base {
            write!(f, ", boosted to {}", task.effective)?;
        }
        f.write_str("]")?;

        let mut facts: Vec<_> = under_owner.iter().map(Awaited::to_string).collect();
        for wait in task.waits.iter().filter(|wait| {
            !wait
                .owner
                .is_some_and(|owner| self.index.contains_key(&owner))
        }) {
            facts.push(match (wait.awaited, wait.owner) {
                (Awaited::Lock(_) | Awaited::Permit(_) | Awaited::Reply(_), Some(_)) => {
                    format!("{}, whose owner has ended", wait.awaited)
                }
                (Awaited::Lock(_), None) => {
                    format!("{}, whose owner cannot be boosted", wait.awaited)
                }
                (Awaited::Join | Awaited::Progress, _) => {
                    "waits for a task that is ending".to_owned()
                }
                (awaited, _) => awaited.to_string(),
            });
        }
        facts.dedup();
        match task.state {
            TaskState::Running => facts.push("is in a poll".to_owned()),
            TaskState::Ready => facts.push("is ready to run".to_owned()),
            TaskState::Waiting if task.waits.is_empty() => facts.push("is asleep".to_owned()),
            _ => {}
        }
        if !facts.is_empty() {
            write!(f, " {}", facts.join(", and "))?;
        }
        match (&task.name, task.location) {
            (Some(_), Some(location)) => writeln!(f, "  ({location})"),
            _ => writeln!(f),
        }
    }
}

struct Name<'a>(&'a TaskInfo);

impl Display for Name<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match (&self.0.name, self.0.location) {
            (Some(name), Some(_)) => write!(f, "task {name:?}"),
            (Some(description), None) => f.write_str(description),
            (None, Some(location)) => write!(f, "task {} from {location}", self.0.id),
            (None, None) => write!(f, "task {}", self.0.id),
        }
    }
}
