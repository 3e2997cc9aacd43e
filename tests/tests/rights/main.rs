//! What the runtime does to threads, and life with few real-time rights or none. A test that gives something up
//! does so in a process of its own.

mod hooks;
mod limit_of_20;
mod logger;
mod observe;
mod own_state;
mod resources;
mod run_time;
mod sandbox;
mod surrender;
mod unprivileged;
