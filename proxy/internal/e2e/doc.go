// Package e2e holds the tests that run the sluice binary as a process.
package e2e
