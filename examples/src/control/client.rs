//! An HTTP client for the controller, and a crowd of them. They are hyper's, on tokio.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use http_body_util::BodyExt;
use hyper::body::Bytes;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{CONTENT_TYPE, HOST};
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

/// One connection.
#[derive(Debug)]
pub struct Client {
    requests: SendRequest<String>,
    address: SocketAddr,
}

impl Client {
    /// Connects to the controller at `address`.
    pub async fn connect(address: SocketAddr) -> io::Result<Self> {
        let stream = TokioIo::new(TcpStream::connect(address).await?);
        let (requests, connection) = http1::handshake(stream).await.map_err(io::Error::other)?;
        tokio::spawn(connection);
        Ok(Self { requests, address })
    }

    /// Reads the oven.
    pub async fn show(&mut self) -> io::Result<(StatusCode, Bytes)> {
        self.request(Method::GET, "/oven", "").await
    }

    /// Asks for a setpoint, given as JSON.
    pub async fn set(&mut self, setpoint: &str) -> io::Result<(StatusCode, Bytes)> {
        self.request(Method::PUT, "/oven/setpoint", setpoint).await
    }

    async fn request(
        &mut self,
        method: Method,
        path: &str,
        body: &str,
    ) -> io::Result<(StatusCode, Bytes)> {
        let request = Request::builder().method(method).uri(path);
        let request = request.header(HOST, self.address.to_string());
        let request = request.header(CONTENT_TYPE, "application/json");
        let request = request.body(body.to_owned()).map_err(io::Error::other)?;
        let exchange = async {
            self.requests.ready().await?;
            let response = self.requests.send_request(request).await?;
            hyper::Result::Ok((response.status(), response.collect().await?.to_bytes()))
        };
        exchange.await.map_err(io::Error::other)
    }
}

/// Clients that read the oven as fast as they are answered.
#[derive(Debug)]
pub struct Load {
    runtime: Runtime,
    clients: JoinSet<io::Result<u64>>,
    is_over: Arc<AtomicBool>,
}

impl Load {
    /// Starts `count` clients of the controller at `address`.
    pub fn start(address: SocketAddr, count: u16) -> io::Result<Self> {
        let (runtime, is_over) = (Runtime::new()?, Arc::<AtomicBool>::default());
        let mut clients = JoinSet::new();
        for _ in 0..count {
            clients.spawn_on(read_until(is_over.clone(), address), runtime.handle());
        }
        Ok(Self {
            runtime,
            clients,
            is_over,
        })
    }

    /// Returns how many requests were answered, or the first failure.
    pub fn stop(self) -> io::Result<u64> {
        self.is_over.store(true, Relaxed);
        let counts = self.runtime.block_on(self.clients.join_all());
        counts.into_iter().sum()
    }
}

async fn read_until(is_over: Arc<AtomicBool>, address: SocketAddr) -> io::Result<u64> {
    let (mut client, mut answered) = (Client::connect(address).await?, 0);
    while answered == 0 || !is_over.load(Relaxed) {
        match client.show().await?.0 {
            StatusCode::OK => answered += 1,
            status => return Err(io::Error::other(format!("the server answered {status}"))),
        }
    }
    Ok(answered)
}
