//! Life with few real-time rights or none. Each test gives them up in a process of its own.

mod limit_of_20;
mod logger;
mod observe;
mod run_time;
mod sandbox;
mod surrender;
mod unprivileged;
