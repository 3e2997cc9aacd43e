//! What the ends of a call channel share.
//!
//! A call is an entry in a table, and its caller a wait that has the entry's key. Taking the request moves
//! that wait from the channel's line to one that the reply owns, so the caller lends without a gap.

use std::sync::Arc;

use async_pi_graph::AgentId;
use async_pi_graph::policy::{Kind, Monitor, Owner, Waitlist, WakerSlot, make_room};
use async_pi_kernel::Table;

pub(super) struct Shared<Request, Response> {
    pub state: Monitor<State<Request, Response>>,
}

pub(super) struct State<Request, Response> {
    pub calls: Table<Call<Request, Response>>,
    /// The callers whose requests have not been taken.
    pub queued: Waitlist,
    /// Who inherits from those.
    pub owner: Option<(AgentId, Owner)>,
    pub callers: usize,
    pub closed: bool,
    /// The adopted callers own it.
    pub callee: WakerSlot,
}

/// How far a call has come. Its caller removes the entry, unless it leaves that to the reply.
pub(super) enum Call<Request, Response> {
    Queued(Request),
    /// There is a reply.
    Taken,
    /// There is a reply, and no caller.
    Abandoned,
    /// The reply has been sent, or dropped.
    Ended(Option<Response>),
}

impl<Request, Response> Shared<Request, Response> {
    /// With one caller.
    pub fn new(capacity: usize) -> Arc<Self> {
        make_room();
        let state = Monitor::new(State {
            calls: Table::new(),
            queued: Waitlist::new(Kind::Reply, Some("a call")),
            owner: None,
            callers: 1,
            closed: false,
            callee: WakerSlot::new("a call channel"),
        });
        drop(state.lock_with_room(capacity, |state| &mut state.calls));
        Arc::new(Self { state })
    }
}

impl<Request, Response> State<Request, Response> {
    /// Has the queued callers lend to `id`. Make room in the graph first.
    #[inline]
    pub fn set_owner(&mut self, id: AgentId) {
        if !self.closed && self.owner.as_ref().is_none_or(|(owner, _)| *owner != id) {
            self.owner = Some((id, self.queued.add_owner(id)));
        }
    }
}
