//go:build sabotage_locks

package engine

// grantEveryLock turns isolation off. The build exists to show that the chaos test notices.
const grantEveryLock = true
