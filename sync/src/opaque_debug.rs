//! `Debug` for the ends of channels.

/// Prints the name of each type and nothing of its values, which need not be `Debug`.
macro_rules! opaque_debug {
    ($($name:ident<$($parameter:tt),+>),+) => {$(
        impl<$($parameter),+> std::fmt::Debug for $name<$($parameter),+> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )+};
}

pub(crate) use opaque_debug;
