//! The control example, driven over HTTP on a loopback port of its own.

use std::io::{self, Write};
use std::net::TcpStream;

use async_pi::compat::runtime::Runtime;
use async_pi_examples::control::client::{Client, Load};
use async_pi_examples::control::{on_async_pi, on_tokio};
use async_pi_tests::background::finishes;
use hyper::StatusCode;
use serde_json::Value;

async fn oven(client: &mut Client) -> io::Result<Value> {
    let (status, body) = client.show().await?;
    assert_eq!(status, StatusCode::OK);
    Ok(serde_json::from_slice(&body)?)
}

/// Heats the oven at `address`, and returns how many steps it had taken by then.
#[tokio::main(flavor = "current_thread")]
async fn heat(address: std::net::SocketAddr) -> io::Result<u64> {
    let mut client = Client::connect(address).await?;
    assert_eq!(client.set("180").await?.0, StatusCode::NO_CONTENT);
    for wrong in ["301", "-1", "1e999", "\"hot\"", ""] {
        assert!(client.set(wrong).await?.0.is_client_error(), "{wrong}");
    }
    loop {
        let oven = oven(&mut client).await?;
        assert_eq!(oven["setpoint"], 180.0);
        // A reader that saw half a step would find these apart.
        assert_eq!(
            oven["history"].as_array().unwrap().last(),
            Some(&oven["temperature"])
        );
        if oven["temperature"].as_f64() > Some(60.0) {
            return Ok(oven["steps"].as_u64().unwrap());
        }
    }
}

#[test]
fn the_loop_regulates_while_every_request_of_a_crowd_is_answered() -> io::Result<()> {
    finishes(|| {
        let controller = on_async_pi::Controller::start(Runtime::new()?, 0)?;
        assert!(controller.address().ip().is_loopback());
        let load = Load::start(controller.address(), 16)?;
        let steps = heat(controller.address())?;
        assert!(load.stop()? >= 16);
        assert!(controller.stop()?.len() >= steps);
        Ok(())
    })
}

#[test]
fn the_same_source_works_on_tokio() -> io::Result<()> {
    finishes(|| {
        let controller = on_tokio::Controller::start(tokio::runtime::Runtime::new()?, 0)?;
        let steps = heat(controller.address())?;
        assert!(controller.stop()?.len() >= steps);
        Ok(())
    })
}

#[test]
fn a_client_that_never_finishes_its_request_does_not_keep_it_from_stopping() -> io::Result<()> {
    finishes(|| {
        let controller = on_async_pi::Controller::start(Runtime::new()?, 0)?;
        let mut stalled = TcpStream::connect(controller.address())?;
        stalled.write_all(b"PUT /oven/setpoint HTTP/1.1\r\n")?;
        stalled.write_all(b"content-type: application/json\r\ncontent-length: 3\r\n\r\n1")?;
        // Connections are accepted in order, so the stalled one is being served once this is answered.
        Load::start(controller.address(), 1)?.stop()?;
        controller.stop()?;
        assert_eq!(io::read_to_string(stalled).unwrap_or_default(), "");
        Ok(())
    })
}

#[test]
fn a_port_that_is_taken_is_an_error() -> io::Result<()> {
    let taken = std::net::TcpListener::bind("127.0.0.1:0")?;
    let error =
        on_async_pi::Controller::start(Runtime::new()?, taken.local_addr()?.port()).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::AddrInUse);
    Ok(())
}
