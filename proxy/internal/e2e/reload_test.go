//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestEveryWayToSaveReloads(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	in := func(name string) string { return filepath.Join(folder, name) }
	link := func(target, name string) {
		must(t, errors.Join(os.Symlink(target, in("new-link")), os.Rename(in("new-link"), in(name))))
	}
	path := save(t, in("etc/sluice.toml"), config(saying(t, "first")))
	p := run(t, path)
	for _, way := range []struct {
		name string
		save func(text string)
	}{
		{"in place", func(text string) { save(t, path, text) }},
		{"by rename", func(text string) { must(t, os.Rename(save(t, in("etc/new"), text), path)) }},
		{"with its folder", func(text string) { must(t, os.RemoveAll(in("etc"))); save(t, path, text) }},
		{"as a link", func(text string) {
			save(t, in("v1/sluice.toml"), text)
			link("v1", "data")
			link("../data/sluice.toml", "etc/sluice.toml")
		}},
		{"by a swap of a link on the way", func(text string) { save(t, in("v2/sluice.toml"), text); link(in("v2"), "data") }},
		{"behind the links", func(text string) { save(t, in("v2/sluice.toml"), text) }},
		{"unseen, and then SIGHUP", func(text string) {
			other := filepath.Join(t.TempDir(), "same-file")
			must(t, os.Link(in("v2/sluice.toml"), other))
			save(t, other, text)
			must(t, p.cmd.Process.Signal(syscall.SIGHUP))
		}},
	} {
		way.save(config(saying(t, way.name)))
		eventually(t, "a save "+way.name+" is live", func() bool { return fetch(p.url) == "200 "+way.name })
	}
}

func TestABadFileLeavesTheOldOneServing(t *testing.T) {
	t.Parallel()
	good := config(saying(t, "old"))
	path := saveConfig(t, good)
	p := run(t, path)
	for i, c := range [][2]string{{good + "filters = ['Nope']", `unknown filter .*sluice.toml:9`}, {"# nothing\n", "the file is empty"}, {"[[", "sluice.toml:1"}} {
		must(t, os.Rename(save(t, filepath.Join(t.TempDir(), "next"), c[0]), path))
		p.awaitOutput(c[1])
		p.expectMetric(fmt.Sprint(`sluice_config_reloads_total{result="failure"} `, i+1))
		p.expectMetric("sluice_config_last_reload_successful 0")
		expectFetch(t, "200 old", p.url)
	}
	p.awaitOutput("the previous configuration keeps serving")

	save(t, path, config(saying(t, "new"), "io = 'poll'"))
	p.awaitOutput("needs a restart.*key=server.io")
	p.expectMetric("sluice_config_last_reload_successful 1")
	p.expectMetric("sluice_config_settings_awaiting_restart 1")
	expectFetch(t, "200 new", p.url)
}
