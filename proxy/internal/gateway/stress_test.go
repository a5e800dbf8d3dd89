package gateway

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"time"
)

// tagged returns bytes in which every word holds the tag and its own position.
func tagged(tag uint32, size int) []byte {
	data := make([]byte, 0, size+8)
	for len(data) < size {
		data = binary.BigEndian.AppendUint64(data, uint64(tag)<<32|uint64(len(data)))
	}
	return data[:size]
}

// echoTagged checks the body against its tag, and sends it back in the way that the request asks.
func (r *rig) echoTagged(w http.ResponseWriter, request *http.Request) {
	tag, _ := strconv.Atoi(request.Header.Get("X-Tag"))
	body, err := io.ReadAll(request.Body)
	if !bytes.Equal(body, tagged(uint32(tag), len(body))) {
		r.Errorf("request %x reached the upstream with foreign bytes", tag)
	}
	if err != nil {
		return
	}
	w.Header().Set("X-Tag", strconv.Itoa(tag))
	if tag%2 == 0 {
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	}
	switch request.URL.Path {
	case "/slow":
		<-request.Context().Done()
	case "/cut":
		_, _ = w.Write(body[:len(body)/2])
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	default:
		_, _ = w.Write(body)
	}
}

func TestOneClientsBytesNeverReachAnother(t *testing.T) {
	const config = "[[routes]]\nid = 'slow'\nuri = '$URI'\ntimeout = '5ms'\npredicates = ['Path=/slow']\n$ROUTE $UPSTREAM connect_timeout = '1m'"
	heavyFullWire(t, plainFront+config, func(r *rig) {
		r.origin.serve(r.echoTagged)
		requests := uint32(30)
		if r.overH2 || r.toH2 {
			requests = 10 // Translating takes time.
		}
		var clients sync.WaitGroup
		for client := range uint32(24) {
			clients.Go(func() {
				random := rand.New(rand.NewPCG(11, uint64(client)))
				for tag := client << 16; tag&0xffff < requests; {
					conn := r.client("")
					_ = conn.SetDeadline(time.Now().Add(3 * patience))
					for tag++; r.exchangeTagged(conn, tag, random) && tag&0xffff < requests; {
						tag++
					}
					if tag%2 == 1 {
						conn.reset()
					}
					_ = conn.Close()
				}
			})
		}
		clients.Go(func() { r.reload(config) })
		clients.Wait()
		r.expectMetric("sluice_client_connections 0")
		r.expectMetric(`sluice_upstream_connections{upstream="$UP",state="active"} 0`)
	})
}

// exchangeTagged makes one request, perhaps with a fault, and reports whether the connection is still good.
func (r *rig) exchangeTagged(conn *peer, tag uint32, random *rand.Rand) bool {
	body := tagged(tag, 2+random.IntN(1<<random.IntN(19)))
	fault := []string{"slow", "cut", "leave-sending", "leave-waiting", "", "", "", "", "", ""}[random.IntN(10)]
	framing := fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(body), body)
	if random.IntN(2) == 0 {
		framing = fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(body), body)
	}
	request := fmt.Sprintf("POST /%s HTTP/1.1\r\nHost: gw\r\nX-Tag: %d\r\n%s", fault, tag, framing)
	if fault == "leave-sending" {
		request = request[:random.IntN(len(request))]
	}
	_, err := io.WriteString(conn, request)
	if fault == "leave-sending" || fault == "leave-waiting" {
		return false
	}
	var reply *http.Response
	if err == nil {
		reply, err = http.ReadResponse(bufio.NewReader(conn), nil)
	}
	if err != nil {
		r.Errorf("request %x (%s) got no reply: %v", tag, fault, err)
		return false
	}
	defer reply.Body.Close()
	got, err := io.ReadAll(reply.Body)
	switch {
	case fault == "slow" && reply.StatusCode == http.StatusGatewayTimeout:
	case reply.Header.Get("X-Tag") != strconv.Itoa(int(tag)) || !bytes.HasPrefix(body, got):
		r.Errorf("request %x (%s) got a foreign reply: %s %.80q", tag, fault, reply.Status, got)
	case (fault == "cut") != (err != nil) || (err == nil && len(got) != len(body)):
		r.Errorf("request %x (%s) got %d of %d bytes, %v", tag, fault, len(got), len(body), err)
	}
	unwanted := r.overH2 && fault == "slow" // The gateway may reset an upload that it has answered.
	return err == nil && !reply.Close && !unwanted
}
