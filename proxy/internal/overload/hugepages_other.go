//go:build !linux

package overload

func disableHugePages() {}
