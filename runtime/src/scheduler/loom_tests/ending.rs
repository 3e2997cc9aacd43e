//! The end of a task against its handle, and against a search for it by id.

use std::sync::Arc;

use async_pi_graph::model::{self, settle, unexplored};

use super::{NORMAL, runtime, shut_down};
use crate::Priority;

#[test]
fn loom_a_result_is_dropped_by_its_task_or_by_its_handle() {
    model::check(|| {
        let (runtime, result) = (runtime(1, 0), Arc::new(()));
        let handle = runtime.spawn(NORMAL, std::future::ready(result.clone()));
        let task = runtime.scheduler.tasks().next();
        drop(handle);
        unexplored(settle);
        // With a pointer to the task left, nothing but those two can have dropped it.
        assert_eq!(Arc::strong_count(&result), 1);
        drop(task);
        shut_down(&runtime);
    });
}

/// The model's own check finds the node, if one is left.
#[test]
fn loom_a_task_that_enters_the_graph_as_it_ends_leaves_it_again() {
    model::check(|| {
        let runtime = runtime(1, 0);
        let task = runtime.spawn(NORMAL, async {});
        task.set_priority(Priority::normal(9));
        unexplored(settle);
        assert!(task.is_finished());
        assert_eq!(task.priority(), Priority::normal(9));
        assert_eq!(runtime.scheduler.tasks().count(), 0);
        shut_down(&runtime);
    });
}

#[test]
fn loom_a_task_spawned_during_a_shutdown_is_dropped() {
    model::check(|| {
        let runtime = runtime(1, 0);
        let spawner = runtime.clone();
        let spawner = model::thread::spawn_at(0, move || {
            spawner.spawn(NORMAL, std::future::pending::<()>())
        });
        runtime.scheduler.shut_down(None);
        let task = spawner.join().expect("a panic ends the whole model");
        assert!(task.is_finished());
    });
}
