//! Who waits for whom, as data.

mod cycles;
mod tree;

use std::any::Any;
use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::fmt;
use std::panic::Location;

use async_pi_graph::inspect::{Edge, Kind, LockLabel, ThreadAgent as Thread, waits_of};
use async_pi_graph::{Agent, AgentId, Registered, Schedule, deadlock};

use super::{LaneCounters, TaskState};
use crate::Priority;
use crate::scheduler::Scheduler;
use crate::scheduler::task::Task;
use crate::task::Id;

/// A runtime's tasks and lanes. Its `Display` is a tree of who waits for whom.
///
/// It is read in small pieces while the program runs, so busy tasks are seen at slightly different
/// times. Stuck ones are seen exactly.
///
/// ```
/// use async_pi::{Priority, Runtime, task};
///
/// let runtime = Runtime::new()?;
/// task::Builder::new().name("idler").spawn_on(std::future::pending::<()>(), runtime.handle());
///
/// let snapshot = runtime.snapshot();
/// assert_eq!(snapshot.tasks[0].name.as_deref(), Some("idler"));
/// println!("{snapshot}");
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Snapshot {
    /// The runtime's tasks, and whoever else in the process waits or is waited for. Highest effective
    /// priority first.
    pub tasks: Vec<TaskInfo>,
    /// The lanes in use, highest first.
    pub lanes: Vec<LaneCounters>,
    /// Cycles in which each waits for the next, and the last for the first. Only a timeout, an abort
    /// or new permits can end one. A cycle through permits is listed only if all their owners are stuck.
    pub deadlocks: Vec<Vec<Id>>,
}

/// One task or thread in a [`Snapshot`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TaskInfo {
    /// Its id, as [`JoinHandle::id`](crate::JoinHandle::id) gives it.
    pub id: Id,
    /// The name that it was given. One that is not a task has a description here.
    pub name: Option<String>,
    /// Where it was spawned, if it is a task.
    pub location: Option<&'static Location<'static>>,
    /// Its priority without boosts.
    pub base: Priority,
    /// Its priority with boosts.
    pub effective: Priority,
    /// What it is doing.
    pub state: TaskState,
    /// What it waits for, once for each owner. Timers, I/O, other wakers and the receiving of an `mpsc`
    /// channel that nobody has adopted are not listed.
    pub waits: Vec<WaitInfo>,
    /// Those that wait for it directly, at a priority above its base. Highest first.
    pub boosted_by: Vec<Id>,
}

/// One thing that a task waits for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WaitInfo {
    /// What it is.
    pub awaited: Awaited,
    /// Who holds it or has been promised it, if that is known. The owner may have ended.
    pub owner: Option<Id>,
}

/// What a task can wait for. Its `Display` continues a sentence about the task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Awaited {
    /// A mutex or a read-write lock, or room in a channel.
    Lock(LockInfo),
    /// Its own next poll: it has been promised this lock, or these permits.
    Grant(LockInfo),
    /// A condition variable's notification.
    Condvar(LockInfo),
    /// The owner's end.
    Join,
    /// The owner's progress: it runs on this thread, polls this future, or is calling one of its wakers.
    Progress,
    /// Permits of a semaphore.
    Permit(LockInfo),
    /// A `Notify`, a `Barrier` or the closing of a channel.
    Notification(LockInfo),
    /// A value from a channel, or the next task of a `JoinSet` to end.
    Message(LockInfo),
    /// The reply to a call.
    Reply(LockInfo),
}

/// Identifies a lock, a condvar or the like. Its `Display` is its name, or else its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LockInfo(pub(super) LockLabel);

impl LockInfo {
    /// The name that it was given with `named`.
    pub fn name(&self) -> Option<&'static str> {
        self.0.name
    }
}

impl fmt::Display for LockInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Awaited {
    pub(super) fn of(kind: Kind, label: LockLabel) -> Self {
        let lock = LockInfo(label);
        match kind {
            Kind::Lock => Self::Lock(lock),
            Kind::Permit => Self::Permit(lock),
            Kind::Notification => Self::Notification(lock),
            Kind::Condvar => Self::Condvar(lock),
            Kind::Message => Self::Message(lock),
            Kind::Reply => Self::Reply(lock),
            Kind::Join => Self::Join,
            Kind::Progress | Kind::Wake | Kind::Event => Self::Progress,
        }
    }
}

impl fmt::Display for Awaited {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lock(lock) => write!(f, "waits for lock {lock}"),
            Self::Grant(lock) => write!(f, "has been granted lock {lock}"),
            Self::Condvar(condvar) => write!(f, "waits on the condvar {condvar}"),
            Self::Join => f.write_str("awaits its result"),
            Self::Progress => f.write_str("depends on it"),
            Self::Permit(semaphore) => write!(f, "waits for permits of {semaphore}"),
            Self::Notification(source) => write!(f, "waits to be notified by {source}"),
            Self::Message(source) => write!(f, "waits to receive from {source}"),
            Self::Reply(call) => write!(f, "waits for the reply to {call}"),
        }
    }
}

/// Keeps an agent alive while it is being read.
enum Subject {
    Task(Registered<dyn Schedule>),
    Thread(&'static Thread),
}

impl Subject {
    fn agent(&self) -> &Agent {
        match self {
            Self::Task(task) => task.agent(),
            Self::Thread(thread) => thread.agent(),
        }
    }

    fn task(&self) -> Option<&Task> {
        let Self::Task(task) = self else { return None };
        (&**task as &dyn Any).downcast_ref()
    }

    fn info(&self, scheduler: &Scheduler, waits: &[Edge]) -> TaskInfo {
        let (agent, task) = (self.agent(), self.task());
        let name = match (self, task) {
            (_, Some(task)) => task.name().map(str::to_owned),
            (Self::Task(other), None) => Some(other.describe()),
            (Self::Thread(thread), None) => Some(thread.describe()),
        };
        let ours = task.filter(|task| task.belongs_to(scheduler));
        TaskInfo {
            id: Id(agent.id()),
            name,
            location: task.map(|task| task.location),
            base: agent.base(),
            effective: agent.effective(),
            state: ours.map_or(TaskState::Outside, |task| task.sample().state),
            waits: waits.iter().map(WaitInfo::of).collect(),
            boosted_by: Vec::new(),
        }
    }
}

impl WaitInfo {
    fn of(edge: &Edge) -> Self {
        let awaited = match edge.is_granted {
            true => Awaited::Grant(LockInfo(edge.lock)),
            false => Awaited::of(edge.awaited, edge.lock),
        };
        Self {
            awaited,
            owner: (edge.owner != AgentId::ANONYMOUS).then_some(Id(edge.owner)),
        }
    }
}

impl Snapshot {
    pub(crate) fn take(scheduler: &Scheduler) -> Self {
        let mut subjects: Vec<_> = Thread::all().map(Subject::Thread).collect();
        subjects.extend(async_pi_graph::tasks().map(Subject::Task));
        let mut all: Vec<_> = subjects
            .iter()
            .map(|subject| (subject, waits_of(subject.agent())))
            .collect();

        let owners: HashSet<_> = all
            .iter()
            .flat_map(|(_, waits)| waits)
            .map(|edge| edge.owner)
            .collect();
        all.retain(|(subject, waits)| {
            subject
                .task()
                .is_some_and(|task| task.belongs_to(scheduler))
                || owners.contains(&subject.agent().id())
                || waits
                    .iter()
                    .any(|edge| WaitInfo::of(edge).awaited != Awaited::Progress)
        });
        all.sort_by_cached_key(|(subject, _)| {
            (Reverse(subject.agent().effective()), subject.agent().id())
        });

        let mut tasks: Vec<_> = all
            .iter()
            .map(|(subject, waits)| subject.info(scheduler, waits))
            .collect();
        let index: HashMap<_, _> = tasks.iter().map(|task| task.id.0).zip(0..).collect();
        for (waiter, (_, waits)) in all.iter().enumerate() {
            let (id, priority) = (tasks[waiter].id, tasks[waiter].effective);
            for (edge, &owner) in waits
                .iter()
                .filter_map(|edge| Some((edge, index.get(&edge.owner)?)))
            {
                let TaskInfo {
                    base, boosted_by, ..
                } = &mut tasks[owner];
                if edge.lends
                    && priority > *base
                    && owner != waiter
                    && boosted_by.last() != Some(&id)
                {
                    boosted_by.push(id);
                }
            }
        }

        let ids = tasks.iter().map(|task| task.id.0);
        let stuck = deadlock::stuck(ids.zip(all.into_iter().map(|(_, waits)| waits)).collect());
        let blockers = |task: &TaskInfo| {
            let waits = stuck.get(&task.id.0).into_iter().flatten();
            waits.map(|edge| index[&edge.owner]).collect()
        };
        let deadlocks = cycles::find(&Vec::from_iter(tasks.iter().map(blockers)))
            .into_iter()
            .map(|cycle| cycle.into_iter().map(|member| tasks[member].id).collect())
            .collect();
        Self {
            tasks,
            lanes: LaneCounters::of_all(scheduler),
            deadlocks,
        }
    }

    /// The task or thread with this id.
    pub fn task(&self, id: Id) -> Option<&TaskInfo> {
        self.tasks.iter().find(|task| task.id == id)
    }
}
