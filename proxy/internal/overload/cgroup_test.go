package overload

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestWhatACgroupCannotReclaim(t *testing.T) {
	for stat, want := range map[string]cgroupUsage{
		"anon 1\nfile 9999\nkernel 70\nkernel_stack 9\nsock 5\nshmem 300\nslab_reclaimable 50\n": {5, 321},
		"anon 1\nsock 5\nslab_reclaimable 50\n":                                                  {5, 1},
	} {
		if got := parseCgroupUsage([]byte(stat)); got != want {
			t.Errorf("%q: got %+v", stat, got)
		}
	}
}

func TestTheCgroupThatIsChargedIsFound(t *testing.T) {
	mount := t.TempDir()
	write := func(name, text string) string {
		path := filepath.Join(mount, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	write("memory/memory.stat", "rss 1\n")
	if findCgroup(mount, write("membership", "4:memory:/memory\n0::/\n")) != nil {
		t.Error("version 1 is read")
	}
	write("memory.stat", "anon 9\nsock 1\n")
	write("pods/a/memory.stat", "anon 9\nsock_throttled 7\nsock 2\nshmem 8\n")
	for group, want := range map[string]int64{"/": 1, "/pods/a": 2, "/pods/a/worker": 2, "/unseen/b": 1, "/../..": 1} {
		if got := findCgroup(mount, write("membership", "0::"+group+"\n"))().sockets; got != want {
			t.Errorf("in %s: got %d, want %d", group, got, want)
		}
	}
}

func FuzzLineAfter(f *testing.F) {
	f.Add("anon 1\nsock 2\n")
	f.Fuzz(func(t *testing.T, text string) {
		_, rest, _ := strings.Cut("\n"+text, "\nsock ")
		want, _, _ := strings.Cut(rest, "\n")
		if got := lineAfter([]byte(text), "sock "); string(got) != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestHugePagesThatWereGivenBackInPartCount(t *testing.T) {
	if got := parseCgroupUsage([]byte("anon 130\nshmem 60\ninactive_anon 230\nactive_anon 10\n")).other; got != 240 {
		t.Errorf("got %d", got)
	}
}
