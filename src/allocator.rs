//! Settings of the GNU C library's allocator.

/// Left alone, it raises this limit to 32 MB. The vectors of a long plan then lie in each thread's own heap, where the
/// others cannot reuse their space, and the process takes a third more memory.
const OWN_MAPPING_FROM_BYTES: i32 = 1 << 20;
/// A heap keeps this much free space, or every small solve would give its pages back and fault them in again.
const KEPT_FREE_BYTES: i32 = 8 << 20;

#[allow(unsafe_code)]
pub(crate) fn configure() {
    for (setting, bytes) in
        [(libc::M_MMAP_THRESHOLD, OWN_MAPPING_FROM_BYTES), (libc::M_TRIM_THRESHOLD, KEPT_FREE_BYTES)]
    {
        // SAFETY: it takes two integers, and holds the allocator's own lock while it sets them.
        let is_accepted = unsafe { libc::mallopt(setting, bytes) } == 1;
        debug_assert!(is_accepted);
    }
}
