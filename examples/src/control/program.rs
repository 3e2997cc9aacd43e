//! A 1 kHz loop and an axum server that share an oven through a read-write lock.
//!
//! This is a plain tokio program. The module above says what `tokio` and `spawn_loop` are.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{get, put};
use axum::{Json, Router};
use hdrhistogram::Histogram;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use serde_json::Value;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::{RwLock, watch};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time;

use super::{spawn_loop, tokio};
use crate::control::oven::{Oven, PERIOD, SETPOINTS};

/// How long a request that is under way may take once the server stops.
const GRACE: Duration = Duration::from_secs(1);

type Shared = Arc<RwLock<Oven>>;
/// Closes when it is time to stop.
type Running = watch::Receiver<()>;

/// The running program.
#[derive(Debug)]
pub struct Controller {
    runtime: Runtime,
    address: SocketAddr,
    running: watch::Sender<()>,
    server: JoinHandle<()>,
    regulator: JoinHandle<Histogram<u64>>,
}

impl Controller {
    /// Starts the loop, and serves on `port` of the loopback address. With 0 the system picks one.
    pub fn start(runtime: Runtime, port: u16) -> io::Result<Self> {
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, port)))?;
        let (oven, (running, watcher)) = (Shared::default(), watch::channel(()));
        // In microseconds, up to a minute.
        let lateness = Histogram::new_with_max(60_000_000, 3).map_err(io::Error::other)?;
        let entered = runtime.enter();
        let address = listener.local_addr()?;
        let regulator = spawn_loop(regulate(oven.clone(), lateness, watcher.clone()));
        let server = tokio::spawn(serve(listener, oven, watcher));
        drop(entered);
        Ok(Self {
            runtime,
            address,
            running,
            server,
            regulator,
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Finishes the requests that are under way, and stops. Returns how many microseconds after its time
    /// each step had the lock.
    pub fn stop(self) -> io::Result<Histogram<u64>> {
        drop(self.running);
        self.runtime.block_on(self.server)?;
        Ok(self.runtime.block_on(self.regulator)?)
    }
}

async fn regulate(oven: Shared, mut lateness: Histogram<u64>, running: Running) -> Histogram<u64> {
    let mut ticks = time::interval(PERIOD);
    while running.has_changed().is_ok() {
        let due = ticks.tick().await;
        let mut oven = oven.write().await;
        lateness.saturating_record(due.elapsed().as_micros() as u64);
        oven.step();
    }
    lateness
}

/// `axum::serve` would spawn on tokio itself, so the connections are handed to hyper here.
async fn serve(listener: TcpListener, oven: Shared, mut running: Running) {
    let router = Router::new()
        .route("/oven", get(show))
        .route("/oven/setpoint", put(set))
        .with_state(oven);
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((stream, _)) => drop(connections.spawn(answer(stream, router.clone(), running.clone()))),
                // Most likely there is no descriptor left, until a connection ends.
                Err(_) => time::sleep(Duration::from_millis(50)).await,
            },
            Some(_) = connections.join_next() => {}
            _ = running.changed() => break,
        }
    }
    drop(listener);
    let _ = time::timeout(GRACE, connections.join_all()).await;
}

/// A connection's errors are its client's business.
async fn answer(stream: TcpStream, router: Router, mut running: Running) {
    let service = TowerToHyperService::new(router);
    let mut connection =
        pin!(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = running.changed() => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}

async fn show(State(oven): State<Shared>) -> Json<Value> {
    Json(oven.read().await.to_json())
}

async fn set(State(oven): State<Shared>, Json(setpoint): Json<f64>) -> (StatusCode, String) {
    if !SETPOINTS.contains(&setpoint) {
        let complaint = format!("the setpoint must be in {SETPOINTS:?}\n");
        return (StatusCode::UNPROCESSABLE_ENTITY, complaint);
    }
    oven.write().await.setpoint = setpoint;
    (StatusCode::NO_CONTENT, String::new())
}
