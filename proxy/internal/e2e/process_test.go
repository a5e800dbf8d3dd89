//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	patience = 30 * time.Second
	repo     = "../../.."
)

var binary string

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == withoutUring {
		execWithoutUring(os.Args[2:])
	}
	folder, err := os.MkdirTemp("", "sluice-e2e")
	if err == nil {
		binary = filepath.Join(folder, "sluice")
		err = build(binary, repo)
	}
	code := 1
	if err != nil {
		fmt.Println(err)
	} else {
		code = m.Run()
	}
	_ = os.RemoveAll(folder)
	os.Exit(code)
}

func build(output, pkg string) error {
	cmd := exec.Command("go", "build", "-trimpath", "-o", output, pkg)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if text, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building %s: %w\n%s", pkg, err, text)
	}
	return nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); <-time.After(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

// process is a program that the test has started.
type process struct {
	*testing.T
	cmd        *exec.Cmd
	exited     chan struct{}
	url, admin string

	mu     sync.Mutex
	output strings.Builder
}

func (p *process) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(text)
}

func (p *process) printed() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func launch(t *testing.T, args ...string) *process {
	t.Helper()
	p := &process{T: t, cmd: exec.Command(args[0], args[1:]...), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = p, p
	must(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = p.cmd.Process.Kill()
		if <-p.exited; t.Failed() {
			t.Logf("%s printed:\n%s", args[0], p.printed())
		}
	})
	return p
}

// awaitOutput returns the groups of the first match.
func (p *process) awaitOutput(expr string) (groups []string) {
	p.Helper()
	re := regexp.MustCompile(expr)
	eventually(p.T, "output like "+expr, func() bool {
		groups = re.FindStringSubmatch(p.printed())
		return groups != nil
	})
	return groups
}

func (p *process) exitCode() int {
	p.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.Fatal("it did not exit")
	}
	return p.cmd.ProcessState.ExitCode()
}

// serving waits for a gateway's listeners.
func (p *process) serving() *process {
	p.Helper()
	p.url = "http://" + p.awaitOutput(`msg=listening address=(\S+)`)[1]
	p.admin = "http://" + p.awaitOutput(`msg="admin listening" address=(\S+)`)[1]
	return p
}

func (p *process) expectMetric(line string) {
	p.Helper()
	eventually(p.T, "the metric "+line, func() bool { return strings.Contains(fetch(p.admin+"/metrics"), line+"\n") })
}

// config is a whole file with one route. More lines go into [server].
func config(uri string, server ...string) string {
	return fmt.Sprintf("[server]\nlisten = '127.0.0.1:0'\n%s\n[admin]\nlisten = '127.0.0.1:0'\n[[routes]]\nid = 'all'\nuri = '%s'\n", strings.Join(server, "\n"), uri)
}

func save(t *testing.T, path, text string) string {
	t.Helper()
	must(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)))
	return path
}

func saveConfig(t *testing.T, text string) string {
	return save(t, filepath.Join(t.TempDir(), "sluice.toml"), text)
}

func run(t *testing.T, path string) *process { return launch(t, binary, "run", "-c", path).serving() }

func upstream(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func saying(t *testing.T, text string) string {
	return upstream(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) })
}

// fetch returns "status body", or the error. Headers come as name, value, name, value.
func fetch(url string, headers ...string) string {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return err.Error()
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Close = true
	reply, err := (&http.Client{Timeout: patience}).Do(request)
	if err != nil {
		return err.Error()
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(reply.StatusCode, " ", string(body))
}

func expectFetch(t *testing.T, want, url string, headers ...string) {
	t.Helper()
	if got := fetch(url, headers...); !strings.HasPrefix(got, want) {
		t.Fatalf("%s: got %.300q, want %q", url, got, want)
	}
}
