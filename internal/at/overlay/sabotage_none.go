//go:build !sabotage_reads

package overlay

const forgetDeletes = false
