//! Sets of CPUs, and the affinity of threads.

use std::{fmt, io};

use async_pi_kernel::{Tid, check};

const WORD: usize = libc::c_ulong::BITS as usize;
const LIMIT: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CpuSet([libc::c_ulong; LIMIT / WORD]);

impl CpuSet {
    const EMPTY: Self = Self([0; LIMIT / WORD]);

    /// The CPUs on which the calling thread may run.
    pub fn current() -> io::Result<Self> {
        let mut set = Self::EMPTY;
        // SAFETY: the mask is valid for writes of the size given.
        check(unsafe { libc::sched_getaffinity(0, size_of::<Self>(), set.0.as_mut_ptr().cast()) })?;
        Ok(set)
    }

    /// The CPUs that the process may use. Finding out changes the calling thread's affinity.
    pub fn usable() -> io::Result<Self> {
        Self([!0; LIMIT / WORD]).apply_to(0)?;
        Self::current()
    }

    /// The set of `cpus`, which must all be in this one.
    pub fn subset(&self, cpus: &[usize]) -> Result<Self, String> {
        if cpus.is_empty() {
            return Err(format!("the list of CPUs is empty: choose from {self:?}"));
        }
        cpus.iter().try_fold(Self::EMPTY, |mut set, &cpu| {
            if !self.contains(cpu) {
                return Err(format!(
                    "CPU {cpu} is not there, or not open to this process: choose from {self:?}"
                ));
            }
            set.0[cpu / WORD] |= 1 << (cpu % WORD);
            Ok(set)
        })
    }

    fn contains(&self, cpu: usize) -> bool {
        self.0
            .get(cpu / WORD)
            .is_some_and(|word| word & (1 << (cpu % WORD)) != 0)
    }

    /// The CPU, if there is just one.
    pub fn only(&self) -> Option<usize> {
        (self.count() == 1).then(|| (0..LIMIT).find(|&cpu| self.contains(cpu)))?
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Confines thread `tid`, or the calling one for 0, to this set.
    pub fn apply_to(&self, tid: Tid) -> io::Result<()> {
        // SAFETY: the mask is valid for reads of the size given.
        check(unsafe {
            libc::sched_setaffinity(tid as _, size_of::<Self>(), self.0.as_ptr().cast())
        })
        .map(drop)
    }
}

impl fmt::Debug for CpuSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list()
            .entries((0..LIMIT).filter(|&cpu| self.contains(cpu)))
            .finish()
    }
}
