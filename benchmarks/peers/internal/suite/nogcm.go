//go:build linux && without_gcm

package suite

// sealing is never run in an older revision's build, which only serves.
func sealing(int) func(*suite, workload) error { return nil }
