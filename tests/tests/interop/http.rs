//! A crate built on tokio, hyper, with both ends of its connection in our tasks.

use std::net::SocketAddr;

use async_pi::{Priority, task};
use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode, client, server};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};

use crate::with_tokio;

/// Answers with the body reversed, and names the priority at which it did so.
async fn reverse(request: Request<Incoming>) -> hyper::Result<Response<Full<Bytes>>> {
    let mut body = request.collect().await?.to_bytes().to_vec();
    body.reverse();
    let response = Response::builder().header("served-at", task::priority().to_string());
    Ok(response.body(body.into()).unwrap())
}

async fn serve_one_connection(listener: TcpListener) -> hyper::Result<()> {
    let (stream, _) = listener.accept().await.unwrap();
    server::conn::http1::Builder::new()
        .timer(TokioTimer::new())
        .serve_connection(TokioIo::new(stream), service_fn(reverse))
        .await
}

async fn post_twice(address: SocketAddr) -> hyper::Result<()> {
    let stream = TokioIo::new(TcpStream::connect(address).await.unwrap());
    let (mut requests, connection) = client::conn::http1::handshake(stream).await?;
    let connection = async_pi::spawn(task::priority(), connection);
    // The second does not fit in one read.
    for length in [5, 1 << 20] {
        let body: Vec<_> = (0..length).map(|index| (index % 251) as u8).collect();
        let request = Request::post("/").header("host", address.to_string());
        requests.ready().await?;
        let request = request.body(Full::<Bytes>::from(body.clone())).unwrap();
        let response = requests.send_request(request).await?;
        assert_eq!(response.status(), StatusCode::OK);
        assert_eq!(response.headers()["served-at"], "normal:7");
        let answer = response.collect().await?.to_bytes();
        assert!(answer.iter().eq(body.iter().rev()));
    }
    drop(requests);
    connection.await.unwrap()
}

#[test]
fn hyper_serves_and_fetches_over_loopback() {
    with_tokio(|runtime| {
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = listener.local_addr().unwrap();
        let server = runtime.spawn(Priority::normal(7), serve_one_connection(listener));
        let client = runtime.spawn(Priority::normal(3), post_twice(address));
        runtime.block_on(client).unwrap().unwrap();
        runtime.block_on(server).unwrap().unwrap();
    });
}
