// Package filewatch tells when what a path leads to may have changed: by a write, by a rename over
// it, or by a swap of any symbolic link on the way, as Kubernetes does with a ConfigMap.
package filewatch

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	// settle is the quiet after which a save counts as finished; longestWait bounds a file that never rests.
	settle, longestWait = 100 * time.Millisecond, 2 * time.Second
	maxLinks            = 40
)

// Watcher watches a set of paths.
type Watcher struct {
	// Changed receives a value after one or more changes.
	Changed <-chan struct{}

	notifier  *fsnotify.Watcher
	inFolders func(name string) bool
	mu        sync.Mutex
	paths     []string
	names     map[string]bool // the directory entries that matter
}

// New returns a watcher of nothing, with a filter for the entries of folders.
func New(inFolders func(name string) bool) (*Watcher, error) {
	notifier, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, err
	}
	changed := make(chan struct{}, 1)
	w := &Watcher{Changed: changed, notifier: notifier, inFolders: inFolders}
	go w.run(changed)
	return w, nil
}

// Watch replaces the set of paths. They need not exist, and a folder stands for those of its
// entries that pass the filter. The error is that of a folder that exists
// and cannot be watched.
func (w *Watcher) Watch(paths ...string) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.paths = paths
	return w.follow()
}

// Close ends the watching.
func (w *Watcher) Close() { _ = w.notifier.Close() }

// follow points the notifier at where the paths lead now.
func (w *Watcher) follow() (err error) {
	w.names = map[string]bool{}
	var folders []string
	for _, path := range w.paths {
		names, end := resolve(path)
		names = append(names, end, filepath.Dir(end))
		if info, err := os.Stat(end); err == nil && info.IsDir() {
			names = append(names, filepath.Join(end, "*"))
		}
		for _, name := range names {
			w.names[name] = true
			folders = append(folders, filepath.Dir(name))
		}
	}
	for _, folder := range w.notifier.WatchList() {
		if !slices.Contains(folders, folder) {
			_ = w.notifier.Remove(folder)
		}
	}
	for _, folder := range folders {
		if addErr := w.notifier.Add(folder); addErr != nil && !os.IsNotExist(addErr) {
			err = addErr
		}
	}
	return err
}

// resolve returns each link that the path passes, and its end. If it leads nowhere, its end is the
// first part that is missing.
func resolve(path string) (links []string, end string) {
	path, _ = filepath.Abs(path)
	reached, rest := splitRoot(path)
	for len(rest) > 0 && len(links) < maxLinks {
		next := filepath.Join(reached, rest[0])
		target, err := os.Readlink(next)
		if rest = rest[1:]; err != nil {
			if reached = next; os.IsNotExist(err) {
				break
			}
			continue
		}
		links = append(links, next)
		root, parts := splitRoot(target)
		if rest = append(parts, rest...); filepath.IsAbs(target) {
			reached = root
		}
	}
	return links, reached
}

func splitRoot(path string) (root string, parts []string) {
	volume := filepath.VolumeName(path)
	return volume + string(filepath.Separator), strings.Split(filepath.ToSlash(path[len(volume):]), "/")
}

func (w *Watcher) run(changed chan<- struct{}) {
	var settled, overdue <-chan time.Time
	for {
		select {
		case event, open := <-w.notifier.Events:
			if !open {
				return
			}
			if !w.matters(event) {
				continue
			}
			if settled = time.After(settle); overdue == nil {
				overdue = time.After(longestWait)
			}
			continue
		case _, open := <-w.notifier.Errors: // events were lost
			if !open {
				return
			}
		case <-settled:
		case <-overdue:
		}
		settled, overdue = nil, nil
		w.mu.Lock()
		_ = w.follow() // the owner hears of a lasting error at its next Watch
		w.mu.Unlock()
		select {
		case changed <- struct{}{}:
		default:
		}
	}
}

func (w *Watcher) matters(event fsnotify.Event) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.names[filepath.Clean(event.Name)] || (w.names[filepath.Join(filepath.Dir(event.Name), "*")] && w.inFolders(event.Name))
}
