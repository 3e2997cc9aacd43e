//! Sets of CPUs, and the affinity of threads.

use std::sync::Arc;
use std::{fmt, io};

use libc::c_ulong;

use crate::sys::{Tid, sched};

const WORD: usize = c_ulong::BITS as usize;
/// How many CPUs libc's own set has room for.
const USUAL: usize = 1024;
/// More than any kernel can be built for.
const MOST: usize = 1 << 20;

/// A set of CPUs, in a mask as large as the kernel's. Cloning one does not allocate.
#[derive(Clone, PartialEq, Eq)]
pub struct CpuSet(Arc<[c_ulong]>);

impl CpuSet {
    /// The CPUs on which the calling thread may run.
    pub fn current() -> io::Result<Self> {
        // The kernel refuses a mask that is too small for every CPU that could be plugged in.
        let mut cpus = USUAL;
        loop {
            let mut mask = vec![0; cpus / WORD];
            match sched::affinity(0, &mut mask) {
                Err(error) if error.raw_os_error() == Some(libc::EINVAL) && cpus < MOST => {
                    cpus *= 2
                }
                outcome => return outcome.map(|()| Self(mask.into())),
            }
        }
    }

    /// The CPUs that the process may use. Finding out changes the calling thread's affinity.
    pub fn usable() -> io::Result<Self> {
        sched::set_affinity(0, &vec![!0; Self::current()?.0.len()])?;
        Self::current()
    }

    /// The set of `cpus`, which must all be in this one.
    pub fn subset(&self, cpus: &[usize]) -> Result<Self, String> {
        if cpus.is_empty() {
            return Err(format!("the list of CPUs is empty: choose from {self:?}"));
        }
        let mut mask = vec![0; self.0.len()];
        for &cpu in cpus {
            if !self.contains(cpu) {
                return Err(format!(
                    "CPU {cpu} is not there, or not open to this process: choose from {self:?}"
                ));
            }
            mask[cpu / WORD] |= 1 << (cpu % WORD);
        }
        Ok(Self(mask.into()))
    }

    fn contains(&self, cpu: usize) -> bool {
        self.0
            .get(cpu / WORD)
            .is_some_and(|word| word & (1 << (cpu % WORD)) != 0)
    }

    fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len() * WORD).filter(|&cpu| self.contains(cpu))
    }

    /// The CPU, if there is just one.
    pub fn only(&self) -> Option<usize> {
        (self.count() == 1).then(|| self.iter().next())?
    }

    /// How many CPUs it has.
    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Like `==`, and without reading the masks of two clones.
    #[inline]
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self == other
    }

    /// Whether it is the affinity of thread `tid`, or of the calling one for 0. A thread whose affinity cannot be
    /// read is left alone, as if it were. It does not allocate on a kernel for up to 8,192 CPUs.
    pub fn is_affinity_of(&self, tid: Tid) -> bool {
        let (mut on_stack, mut on_heap) = ([0; 8 * USUAL / WORD], Vec::new());
        let mask = on_stack.get_mut(..self.0.len()).unwrap_or_else(|| {
            on_heap.resize(self.0.len(), 0);
            &mut on_heap
        });
        sched::affinity(tid, mask).is_err() || *mask == *self.0
    }

    /// Confines thread `tid`, or the calling one for 0, to this set.
    pub(super) fn apply_to(&self, tid: Tid) -> io::Result<()> {
        sched::set_affinity(tid, &self.0)
    }
}

impl fmt::Debug for CpuSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
