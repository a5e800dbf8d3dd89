package cli

import (
	"flag"
	"fmt"
	"os"

	"sluice/conf"
	"sluice/proxy/internal/explain"
	"sluice/proxy/internal/merge"
)

func (p *Program) testCommand(flags *flag.FlagSet) action {
	from, gateway := p.originFlags(flags), adminFlag(flags)
	return withoutArguments(func() error { return withTokenHint(p.test(from(), *gateway)) })
}

func (p *Program) test(from origin, gateway string) error {
	loaded, err := p.compile(from.load())
	if err != nil {
		return err
	}
	if len(loaded.config.Tests) == 0 {
		return fmt.Errorf("%s has no [[tests]]", from.path)
	}
	var result explain.Result
	if gateway == "" {
		result = loaded.runTests()
	} else if ask, err := explain.Remote(gateway, os.Getenv(tokenVariable)); err != nil {
		return err
	} else if result, err = explain.TestAll(loaded.config.Tests, ask); err != nil {
		return err
	}
	summary := fmt.Sprintf("%s: passed: %d, failed: %d", from.path, result.Passed, result.Failed)
	if left := len(loaded.config.Tests) - result.Passed - result.Failed; left > 0 {
		summary += fmt.Sprintf(", not run: %d (live tests need -admin ADDRESS)", left)
	}
	fmt.Fprintln(p.Stdout, summary)
	return result.Faults.Err()
}

// runTests uses the routes that the file alone gives, so nothing that a store or a registry holds
// can refuse a reload.
func (c compiled) runTests() explain.Result {
	return explain.TestOffline(c.config, merge.Offline(c.config, c.table))
}

// failedTests says why a configuration must not be served.
func (c compiled) failedTests() conf.Faults {
	if len(c.config.Tests) == 0 {
		return nil
	}
	return c.runTests().Faults
}
