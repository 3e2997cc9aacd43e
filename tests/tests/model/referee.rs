//! Holds what the runtime does against the model.

use crate::action::{Action, Observation};
use crate::rules::Model;

pub struct Referee {
    /// Every state that fits what has been seen. There are several while a tie is unresolved.
    states: Vec<Model>,
    history: Vec<(Action, Observation)>,
    /// The first disagreement.
    pub complaint: Option<String>,
}

impl Referee {
    /// Starts from the state after `setup`.
    pub fn new(setup: impl Iterator<Item = Action>) -> Self {
        let start = setup.fold(Model::default(), |model, action| {
            model.after(action).remove(0).0
        });
        Self {
            states: vec![start],
            history: Vec::new(),
            complaint: None,
        }
    }

    pub fn check(&mut self, action: Action, seen: Observation) {
        if self.complaint.is_some() {
            return;
        }
        let (mut fitting, mut expected) = (Vec::new(), Vec::new());
        for (state, observation) in self.states.iter().flat_map(|state| state.after(action)) {
            if observation != seen {
                expected.push(observation);
            } else if !fitting.contains(&state) {
                fitting.push(state);
            }
        }
        if fitting.is_empty() {
            let history: String = (self.history.iter())
                .map(|(action, seen)| format!("\n  {action:?}: {seen:?}"))
                .collect();
            self.complaint = Some(format!(
                "{action:?} gave {seen:?}, but the model allows only {expected:?}, after:{history}"
            ));
        }
        self.states = fitting;
        self.history.push((action, seen));
    }
}
