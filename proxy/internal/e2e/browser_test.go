//go:build linux && integration

package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// browser is a tab of a headless Chromium, driven by the DevTools protocol over a pair of pipes.
type browser struct {
	*testing.T
	commands, answers *os.File
	reader            *bufio.Reader
	target            any
	session           string
	calls             int

	requests   []string // every URL that the page asked for
	complaints []string // what it wrote to the console or threw, and dialogs
}

func startBrowser(t *testing.T) *browser {
	program := need(t, "chromium")
	profile, err := os.MkdirTemp("", "sluice-chromium") // t.TempDir would fail on a file that a dying child writes
	must(t, err)
	cmd := exec.Command(program, "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile,
		"--disable-gpu", "--disable-quic", "--disable-dev-shm-usage", "--no-first-run", "--hide-scrollbars",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-extensions",
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // it does not start as root otherwise
	}
	theirCommands, commands, err := os.Pipe()
	must(t, err)
	answers, theirAnswers, err := os.Pipe()
	must(t, err)
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{theirCommands, theirAnswers}, &syscall.SysProcAttr{Setpgid: true}
	must(t, cmd.Start())
	_, _ = theirCommands.Close(), theirAnswers.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_, _, _, _ = cmd.Wait(), commands.Close(), answers.Close(), os.RemoveAll(profile)
	})
	return &browser{T: t, commands: commands, answers: answers, reader: bufio.NewReader(answers)}
}

type fields = map[string]any

// openTab makes a new tab the one that is driven.
func (b *browser) openTab(url string) {
	b.target = b.call("Target.createTarget", fields{"url": "about:blank"})["targetId"]
	b.session = fmt.Sprint(b.call("Target.attachToTarget", fields{"targetId": b.target, "flatten": true})["sessionId"])
	for _, domain := range []string{"Page", "Runtime", "Log", "Network"} {
		b.call(domain+".enable", fields{})
	}
	b.resize(1280, 800)
	b.call("Page.navigate", fields{"url": url})
}

func (b *browser) closeTab() {
	if b.session != "" {
		b.session = ""
		b.call("Target.closeTarget", fields{"targetId": b.target})
	}
}

// call sends a command, and notes the events that come before its answer.
func (b *browser) call(method string, params fields) fields {
	b.Helper()
	b.calls++
	command := fields{"id": b.calls, "method": method, "params": params}
	if b.session != "" {
		command["sessionId"] = b.session
	}
	text, err := json.Marshal(command)
	must(b.T, err)
	_, err = b.commands.Write(append(text, 0))
	must(b.T, err)
	must(b.T, b.answers.SetReadDeadline(time.Now().Add(2*patience)))
	for {
		text, err := b.reader.ReadBytes(0)
		must(b.T, err)
		var message struct {
			ID            int
			Method        string
			Result, Error fields
			Params        struct{ Request struct{ URL string } }
		}
		must(b.T, json.Unmarshal(text[:len(text)-1], &message))
		switch message.Method {
		case "Network.requestWillBeSent":
			b.requests = append(b.requests, message.Params.Request.URL)
		case "Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown":
			b.complaints = append(b.complaints, string(text))
		case "Page.javascriptDialogOpening":
			b.Fatalf("a dialog opened: %s", text)
		}
		if message.ID == b.calls {
			if message.Error != nil && method != "Runtime.evaluate" { // which fails while a page loads
				b.Fatalf("%s: %v", method, message.Error)
			}
			return message.Result
		}
	}
}

// eval returns the value of an expression as text. $ and $$ find elements.
func (b *browser) eval(expression string) string {
	b.Helper()
	result, _ := b.call("Runtime.evaluate", fields{"expression": expression, "includeCommandLineAPI": true, "returnByValue": true})["result"].(fields)
	if value, has := result["value"]; has {
		return fmt.Sprint(value)
	}
	return fmt.Sprint(result["description"])
}

func (b *browser) await(expression string) {
	b.Helper()
	for deadline := time.Now().Add(patience); b.eval(expression) != "true"; <-time.After(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("never true: %s\nit is %s, and the page shows:\n%.3000s\n%s", expression, b.eval(expression), b.eval("document.body.innerText"), b.complaints)
		}
	}
}

// see waits until an element is in sight with all the texts.
func (b *browser) see(selector string, texts ...string) {
	b.Helper()
	list, _ := json.Marshal(texts)
	b.await(fmt.Sprintf("$$(%q).some(e => e.checkVisibility() && (%s ?? []).every(text => e.innerText.includes(text)))", selector, list))
}

func (b *browser) click(selector string) {
	b.Helper()
	b.see(selector)
	b.eval(fmt.Sprintf("$(%q).click()", selector))
}

// write puts text into the field that has the focus.
func (b *browser) write(text string) { b.call("Input.insertText", fields{"text": text}) }

func (b *browser) press(keys ...string) {
	for _, key := range keys {
		event := fields{"type": "keyDown", "key": key}
		if key == "Enter" {
			event["text"], event["windowsVirtualKeyCode"] = "\r", 13
		}
		b.call("Input.dispatchKeyEvent", event)
		b.call("Input.dispatchKeyEvent", fields{"type": "keyUp", "key": key})
	}
}

func (b *browser) resize(width, height int) {
	b.call("Emulation.setDeviceMetricsOverride", fields{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false})
}

func (b *browser) prefer(scheme string) {
	b.call("Emulation.setEmulatedMedia", fields{"features": []fields{{"name": "prefers-color-scheme", "value": scheme}}})
}

// inspect checks that the view fits a wide and a narrow window. If $SCREENSHOTS names a folder, it
// leaves pictures there.
func (b *browser) inspect(name string) {
	b.Helper()
	for _, look := range []struct {
		scheme string
		width  int
	}{{"light", 380}, {"dark", 1280}, {"light", 1280}} {
		b.resize(look.width, 800)
		b.prefer(look.scheme)
		b.await("document.documentElement.scrollWidth <= innerWidth")
		b.await("$$('th').filter(th => th.checkVisibility({visibilityProperty: true})).every(th => th.offsetWidth >= 60)")
		if folder := os.Getenv("SCREENSHOTS"); folder != "" {
			<-time.After(200 * time.Millisecond) // the charts follow a resize a frame later
			var picture []byte
			must(b.T, json.Unmarshal(fmt.Appendf(nil, "%q", b.call("Page.captureScreenshot", fields{})["data"]), &picture))
			save(b.T, filepath.Join(folder, fmt.Sprintf("%s-%s-%d.png", name, look.scheme, look.width)), string(picture))
		}
	}
}

// expectQuiet checks that the page has kept to its origin, and that the console holds nothing but
// the browser's own lines on requests that were meant to fail.
func (b *browser) expectQuiet(origin string, meant ...string) {
	b.Helper()
	if b.eval("0"); len(b.requests) == 0 {
		b.Error("no request was seen")
	}
	for _, url := range b.requests {
		if !strings.HasPrefix(url, origin+"/") {
			b.Errorf("the page asked for %s", url)
		}
	}
	for _, complaint := range b.complaints {
		if !slices.ContainsFunc(meant, func(text string) bool { return strings.Contains(complaint, text) }) {
			b.Errorf("in the console: %s", complaint)
		}
	}
	b.requests, b.complaints = nil, nil
}
