//! A program written for `tokio::sync::Mutex` needs only other imports. The same text is compiled and
//! run against both.

/// Whether a type has a trait. The inherent constant wins wherever its bound holds.
macro_rules! implements {
    ($type:ty: $bound:path) => {{
        struct Probe<T: ?Sized>(std::marker::PhantomData<T>);
        #[allow(dead_code)]
        trait Lacks {
            const HAS: bool = false;
        }
        impl<T: ?Sized> Lacks for Probe<T> {}
        #[allow(dead_code)]
        impl<T: ?Sized + $bound> Probe<T> {
            const HAS: bool = true;
        }
        <Probe<$type>>::HAS
    }};
}

/// The name of each type, and whether it is `Send`, `Sync` and `Unpin`.
macro_rules! auto_traits {
    ($($type:ty),*) => {
        vec![$((
            stringify!($type),
            [implements!($type: Send), implements!($type: Sync), implements!($type: Unpin)],
        )),*]
    };
}

/// The auto traits of the mutex and its guards around `$data`.
macro_rules! of_each_type {
    ($data:ty) => {
        auto_traits!(
            Mutex<$data>,
            MutexGuard<'static, $data>,
            OwnedMutexGuard<$data>,
            MappedMutexGuard<'static, $data>,
            OwnedMappedMutexGuard<$data, u8>,
            OwnedMappedMutexGuard<u8, $data>
        )
    };
}

macro_rules! program {
    () => {
        use std::cell::Cell;
        use std::error::Error;
        use std::fmt::Debug;
        use std::rc::Rc;
        use std::sync::Arc;

        use futures::executor::block_on;

        type Pair = (u8, [u8; 2]);
        /// It is `Sync`, and not `Send`.
        type Pinned = std::sync::MutexGuard<'static, u8>;

        fn sendable<T: Send>(value: T) -> T {
            value
        }

        pub fn auto_traits() -> Vec<(&'static str, [bool; 3])> {
            [
                auto_traits!(TryLockError),
                of_each_type!(u8),
                of_each_type!([u8]),
                of_each_type!(Cell<u8>),
                of_each_type!(Rc<u8>),
                of_each_type!(Pinned),
            ]
            .concat()
        }

        #[test]
        fn is_made_and_taken_apart() {
            static CONSTANT: Mutex<u8> = Mutex::const_new(1);
            let mut made = [Mutex::new(2), Mutex::from(3), Mutex::default()];
            *made[2].get_mut() = *CONSTANT.blocking_lock();
            assert_eq!(made.map(Mutex::into_inner), [2, 3, 1]);
        }

        #[test]
        fn is_locked_in_six_ways_around_data_of_no_fixed_size() {
            let lock: Arc<Mutex<[u8]>> = Arc::new(Mutex::new([0]));
            let borrowed: [fn(&Mutex<[u8]>) -> MutexGuard<'_, [u8]>; 3] = [
                |lock| block_on(sendable(lock.lock())),
                |lock| lock.try_lock().unwrap(),
                Mutex::blocking_lock,
            ];
            for take in borrowed {
                let mut guard = sendable(take(&lock));
                guard[0] += 1;
                assert!(std::ptr::eq(MutexGuard::mutex(&guard), &*lock));
                let error: TryLockError = lock.clone().try_lock_owned().unwrap_err();
                assert!(
                    !Box::<dyn Error + Send + Sync>::from(error)
                        .to_string()
                        .is_empty()
                );
            }
            let owned: [fn(_) -> OwnedMutexGuard<[u8]>; 3] = [
                |lock| block_on(sendable(Mutex::lock_owned(lock))),
                |lock| Mutex::try_lock_owned(lock).unwrap(),
                Mutex::blocking_lock_owned,
            ];
            for take in owned {
                let mut guard = sendable(take(lock.clone()));
                guard[0] += 1;
                assert!(Arc::ptr_eq(OwnedMutexGuard::mutex(&guard), &lock));
                assert!(lock.try_lock().is_err());
            }
            assert_eq!(*lock.blocking_lock(), [6]);
        }

        #[test]
        fn a_borrowed_guard_is_narrowed() {
            let lock = Mutex::<Pair>::default();
            let all = MutexGuard::try_map::<u8, _>(lock.blocking_lock(), |_| None).unwrap_err();
            let part = MutexGuard::map::<[u8], _>(all, |pair| &mut pair.1);
            let part = MappedMutexGuard::try_map(part, |part| part.get_mut(2)).unwrap_err();
            let mut byte = MappedMutexGuard::map::<u8, _>(part, |part| &mut part[1]);
            *byte = 7;
            assert!(lock.try_lock().is_err());
            assert_eq!(format!("{byte:>2} {byte:?}"), " 7 7");
            drop(byte);
            let first = MutexGuard::try_map(lock.blocking_lock(), |pair| Some(&mut pair.0));
            *MappedMutexGuard::try_map(first.unwrap(), |byte| Some(byte)).unwrap() = 1;
            assert_eq!(lock.into_inner(), (1, [0, 7]));
        }

        #[test]
        fn an_owned_guard_is_narrowed_and_keeps_the_mutex_alive() {
            let lock = Arc::<Mutex<Pair>>::default();
            let weak = Arc::downgrade(&lock);
            let all = lock.blocking_lock_owned();
            let all = OwnedMutexGuard::try_map::<u8, _>(all, |_| None).unwrap_err();
            let part = OwnedMutexGuard::map::<[u8], _>(all, |pair| &mut pair.1);
            let part = OwnedMappedMutexGuard::try_map(part, |part| part.get_mut(2)).unwrap_err();
            let mut byte = OwnedMappedMutexGuard::map::<u8, _>(part, |part| &mut part[1]);
            *byte = 7;
            assert!(weak.upgrade().unwrap().try_lock().is_err());
            assert_eq!(format!("{byte:>2} {byte:?}"), " 7 7");
            drop(byte);
            assert!(weak.upgrade().is_none());
        }

        #[test]
        fn shows_its_data_unless_it_is_locked() {
            let lock = Arc::new(Mutex::new("x"));
            let shown = |value: &dyn Debug| format!("{value:?}");
            assert!(shown(&lock).ends_with(r#"Mutex { data: "x" }"#));
            let guard = lock.blocking_lock();
            assert_eq!(format!("{guard} {guard:?}"), r#"x "x""#);
            assert!(shown(&lock).ends_with("Mutex { data: <locked> }"));
            drop(guard);
            let guard = lock.blocking_lock_owned();
            assert_eq!(format!("{guard} {guard:?}"), r#"x "x""#);
        }
    };
}

mod ours {
    use async_pi::sync::{
        AsyncPiMutex as Mutex, AsyncPiMutexGuard as MutexGuard,
        MappedAsyncPiMutexGuard as MappedMutexGuard, OwnedAsyncPiMutexGuard as OwnedMutexGuard,
        OwnedMappedAsyncPiMutexGuard as OwnedMappedMutexGuard, TryLockError,
    };

    program!();
}

mod tokios {
    use tokio::sync::{
        MappedMutexGuard, Mutex, MutexGuard, OwnedMappedMutexGuard, OwnedMutexGuard, TryLockError,
    };

    program!();
}

#[test]
fn the_auto_traits_are_tokios_but_for_sharing_a_part_that_is_sync() {
    let pairs = ours::auto_traits().into_iter().zip(tokios::auto_traits());
    let differences = pairs
        .filter(|(ours, tokios)| ours != tokios)
        .map(|((name, traits), _)| (name.replace(' ', ""), traits));
    // A shared mapped guard gives out a reference to its part, and nothing else.
    let also_sync = [
        (
            "OwnedMappedMutexGuard<Cell<u8>,u8>".to_owned(),
            [true, true, true],
        ),
        (
            "OwnedMappedMutexGuard<u8,Pinned>".to_owned(),
            [false, true, true],
        ),
    ];
    assert_eq!(Vec::from_iter(differences), also_sync);
}

#[test]
fn a_pi_mutex_is_shared_and_its_guard_stays_on_its_thread() {
    use std::cell::Cell;
    use std::rc::Rc;

    use async_pi::sync::{PiMutex, PiMutexGuard};

    let traits = auto_traits!(
        PiMutex<Cell<u8>>,
        PiMutex<Rc<u8>>,
        PiMutexGuard<'static, u8>,
        PiMutexGuard<'static, Cell<u8>>
    );
    let send_and_sync = Vec::from_iter(traits.iter().map(|(_, [send, sync, _])| (*send, *sync)));
    assert_eq!(
        send_and_sync,
        [(true, true), (false, false), (false, true), (false, false)]
    );
}

#[test]
fn a_mapped_guard_can_move_into_catch_unwind() {
    let lock = async_pi::sync::AsyncPiMutex::new((1, 2));
    let part = async_pi::sync::AsyncPiMutexGuard::map(lock.blocking_lock(), |pair| &mut pair.1);
    assert_eq!(std::panic::catch_unwind(move || *part).unwrap(), 2);
}
