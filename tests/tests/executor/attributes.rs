//! `#[async_pi::main]` and `#[async_pi::test]`. Their errors are tested in the crate that defines them.

use std::error::Error;
use std::process::ExitCode;
use std::rc::Rc;

use async_pi::{Handle, Priority, task};
use async_pi_tests::kernel;
use async_pi_tests::panics::assert_panics;
use async_pi_tests::realtime::turn;
use async_pi_tests::tasks::{normal, realtime};

#[async_pi::test(workers = 3)]
async fn a_test_runs_in_a_runtime_with_its_workers() {
    assert_eq!(Handle::current().counters()[0].workers, 3);
}

#[async_pi::test(priority = "normal:7")]
async fn a_test_with_a_priority_need_not_be_send() -> Result<(), Box<dyn Error>> {
    let priority = Rc::new(task::base_priority());
    let child = task::Builder::new().spawn(async { task::priority() });
    assert_eq!([child.await?, *priority], [normal(7); 2]);
    Ok(())
}

#[test]
fn a_function_keeps_its_arguments_and_its_result() {
    #[async_pi::main(crate = "renamed")]
    async fn first<T: Copy>(runtime: &[T]) -> Result<T, Box<dyn Error>> {
        if runtime.is_empty() {
            return Err(Box::new(std::fmt::Error));
        }
        Ok(runtime[0])
    }
    #[async_pi::main(priority = " Normal : 2 ", start_paused = false)]
    async fn doubled(number: u8) -> impl Into<u8> {
        number * task::priority().level()
    }
    use async_pi as renamed;
    assert_eq!(first(&[4, 5]).unwrap(), 4);
    assert!(first::<u8>(&[]).is_err());
    assert_eq!(doubled(4).into(), 8);
}

#[test]
fn a_failure_at_a_priority_reaches_the_caller() {
    #[async_pi::main(priority = "normal:1")]
    async fn main() -> Result<(), Box<dyn Error>> {
        Err("this is the error that the test expects")?
    }
    #[async_pi::main(priority = "normal:1")]
    async fn panics() -> ! {
        panic!("number 7")
    }
    assert_eq!(main(), ExitCode::FAILURE);
    assert_panics(&["number 7"], || panics());
}

#[test]
fn a_real_time_priority_is_the_level_of_the_body_unless_that_is_off() {
    #[async_pi::main(priority = "realtime:30", realtime = "required")]
    async fn required() -> (Priority, u8) {
        (task::priority(), kernel::own_level())
    }
    #[async_pi::main(priority = "realtime:30", realtime = "off")]
    async fn off() -> (Priority, u8) {
        (task::priority(), kernel::own_level())
    }
    let Some(_turn) = turn() else { return };
    assert_eq!(required(), (realtime(30), 30));
    assert_eq!(off(), (realtime(30), 0));
    assert_eq!(kernel::own_level(), 0);
}
