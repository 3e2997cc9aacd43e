//! The inversion rig stages the round that it describes.

use std::io::ErrorKind;

use async_pi_examples::inversion::{Case, Contender, Desktop, Rig, WORK_UNDER_LOCK};
use async_pi_tests::{desktop, realtime};

#[test]
fn every_contender_plays_every_case_in_order() {
    let Some(_turn) = realtime::turn() else {
        return;
    };
    play_all(|contender, case| Rig::new(contender, case).unwrap());
}

fn play_all(rig: impl Fn(Contender, Case) -> Rig) {
    for case in [Case::MidPoll, Case::AtAwait, Case::Chain(8)] {
        for contender in Contender::ALL {
            let mut rig = rig(contender, case);
            assert!(rig.is_realtime());
            for _ in 0..3 {
                // A round that strays from its order, CPU or levels is an error.
                let wait = rig.round().unwrap();
                assert!(wait >= WORK_UNDER_LOCK, "{contender}, {case}: {wait:?}");
            }
        }
    }
}

#[test]
fn so_they_do_on_a_desktop_without_rights() {
    desktop::run(&[], || {
        let desktop = Desktop::new(8).unwrap();
        assert!(desktop.is_granted(), "{}", desktop.status());
        play_all(|contender, case| Rig::on_desktop(&desktop, contender, case).unwrap());
    });
}

#[test]
fn a_chain_of_no_locks_is_refused() {
    let error = Rig::new(Contender::AsyncPi, Case::Chain(0)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
}
