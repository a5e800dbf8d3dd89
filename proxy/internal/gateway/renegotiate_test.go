package gateway

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"sluice/proxy/internal/downstream"
)

// opensslServer is an upstream that can renegotiate, which Go's cannot.
type opensslServer struct {
	rig     *rig
	address string
	input   io.Writer
	output  *bufio.Scanner
}

func (r *rig) startOpenSSL(args ...string) *opensslServer {
	if _, err := exec.LookPath("openssl"); err != nil {
		r.Skip(err)
	}
	args = append([]string{"s_server", "-tls1_2", "-msg", "-accept", "127.0.0.1:0", "-cert", filepath.Join(r.folder, "gw.pem")}, args...)
	command := exec.Command("openssl", args...)
	input, err := command.StdinPipe()
	r.must(err)
	output, err := command.StdoutPipe()
	r.must(err)
	r.must(command.Start())
	limit := time.AfterFunc(patience, func() { _ = command.Process.Kill() })
	r.Cleanup(func() {
		limit.Reset(0)
		_ = command.Wait()
	})
	s := &opensslServer{rig: r, input: input, output: bufio.NewScanner(output)}
	s.address = strings.TrimPrefix(s.await("ACCEPT "), "ACCEPT ")
	return s
}

// await returns the next line of output that contains the text.
func (s *opensslServer) await(text string) string {
	s.rig.Helper()
	for s.output.Scan() {
		if strings.Contains(s.output.Text(), text) {
			return s.output.Text()
		}
	}
	s.rig.Fatalf("openssl did not print %q", text)
	return ""
}

func (s *opensslServer) enter(text string) {
	_, err := io.WriteString(s.input, text)
	s.rig.must(err)
}

// delayedWriter pauses once, when it is told to.
type delayedWriter struct {
	io.Writer
	pause atomic.Int64
}

func (w *delayedWriter) Write(p []byte) (int, error) {
	<-time.After(time.Duration(w.pause.Swap(0)))
	return w.Writer.Write(p)
}

const renegotiatingService = "[services.s]\ninstances = ['https://%s']\nca_file = 'gw.pem'\ncert_file = 'gw.pem'\n%s\n[[routes]]\nid = 'a'\nuri = 'lb://s'\n"

func TestAnUpstreamMayRenegotiateIfItsServiceSaysSo(t *testing.T) {
	t.Parallel()
	for setting, status := range map[string]int{
		"":                         http.StatusBadGateway,
		"tls_renegotiation = true": http.StatusOK,
		"$UPSTREAM tls_renegotiation = true\nconnect_timeout = '1s'": http.StatusBadGateway,
	} {
		t.Run(setting, func(t *testing.T) {
			t.Parallel()
			r := plainRig(t, "")
			server := r.startOpenSSL("-CAfile", filepath.Join(r.folder, "gw.pem"))
			r.reload(fmt.Sprintf(renegotiatingService, r.origin.host, setting))
			client := r.client(post)
			gateway := r.origin.accept().socket
			socket, err := net.Dial("tcp", server.address)
			r.must(err)
			defer socket.Close()
			toServer := &delayedWriter{Writer: socket}
			go io.Copy(toServer, gateway)
			go io.Copy(gateway, socket)

			server.await("POST / ")
			toServer.pause.Store(int64(3 * downstream.PollInterval)) // the handshake outlasts the gateway's short reads
			server.enter("R\n")                                      // renegotiate, and ask for a certificate
			if status == http.StatusOK {
				server.await("CertificateVerify")
				server.await("Finished")
				server.await("Finished")
				server.enter(client.onWire(ok))
			}
			if reply, _ := client.reply(); reply.StatusCode != status {
				t.Errorf("got %s, want %d", reply.Status, status)
			}
		})
	}
}

// This server asks for a renegotiation, and then responds without waiting for it.
func TestAResponseInTheMiddleOfARenegotiationIsAskedForAgain(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	server := r.startOpenSSL("-www")
	go func() {
		for server.output.Scan() {
		}
	}()
	r.reload(fmt.Sprintf(renegotiatingService, server.address, "$UPSTREAM tls_renegotiation = true"))
	if reply, _ := r.client("GET /reneg HTTP/1.1\nHost: gw\n\n").reply(); reply.StatusCode != http.StatusOK {
		t.Errorf("got %s", reply.Status)
	}
}
