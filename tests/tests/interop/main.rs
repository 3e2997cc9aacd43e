//! async-pi beside tokio and the `futures` crate.

mod http;
mod one_cpu;
mod other_executors;
mod spawn_trait;
mod tokio_inside;

use async_pi::Runtime;

fn tokio_runtime() -> tokio::runtime::Runtime {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(2).enable_all().build().unwrap()
}

/// Runs `body` with a runtime that has been given a tokio runtime, and fails the test if it hangs.
fn with_tokio<T: Send + 'static>(body: impl FnOnce(&Runtime) -> T + Send + 'static) -> T {
    async_pi_tests::background::finishes(|| {
        let tokio = tokio_runtime();
        body(
            &Runtime::builder()
                .tokio(tokio.handle().clone())
                .build()
                .unwrap(),
        )
    })
}
