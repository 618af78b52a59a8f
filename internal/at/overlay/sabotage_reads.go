//go:build sabotage_reads

package overlay

// forgetDeletes gives a read no more old rows than it takes away.
// The build exists to show that the test of reads notices.
const forgetDeletes = true
