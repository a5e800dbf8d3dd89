package gateway

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"sluice/chain"
	"sluice/proxy/internal/pipeline"
	"sluice/proxy/internal/upstream"
)

const challenge = "HTTP/1.1 401 Unauthorized\nWWW-Authenticate: NTLM abc\nContent-Length: 0\n\n"

func getWith(lines string) string { return "GET / HTTP/1.1\nHost: gw\n" + lines + "\n\n" }

// expectOwnConnections has a new client on every shard served, each on a new upstream connection.
func (r *rig) expectOwnConnections() {
	r.Helper()
	for range 2 * r.network.Shards() {
		client, upstream := r.pass(get)
		upstream.send(okClosed)
		client.expect(ok)
	}
}

func TestASignedInConnectionStaysWithItsClient(t *testing.T) {
	http1Wire(t, "", func(r *rig) {
		for _, lines := range []string{"Authorization: NTLM a", "authorization: negotiate\ta", "Authorization: Basic a\nAuthorization: Kerberos a"} {
			signIn := getWith(lines)
			client, upstream := r.pass(signIn)
			upstream.send(challenge)
			client.expect(challenge)
			r.expectOwnConnections()
			client.send(signIn)
			upstream.expect(upstreamed(signIn)).send("HTTP/1.1 200 OK\nContent-Length: 2\n\no")
			client.expect("HTTP/1.1 200 OK\nContent-Length: 2\n\no")
			upstream.send("k")
			client.expect("k")
			r.reload("$ROUTE order = 1")
			stillWorks(client, upstream)
			r.expectOwnConnections()
			r.must(client.Close())
			upstream.expectGone()
		}
	})
}

func TestASignInStaysWithItsInstanceAndItsService(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	other := r.newOrigin("127.0.0.1:0")
	other.serveName("other")
	second := r.twoInstances("", "predicates = 'Path=/'\n[[routes]]\nid = 'b'\nuri = '"+other.uri+"'")
	client, upstream := r.pass(getWith("Authorization: NTLM a"))
	upstream.send(ok)
	client.expect(ok)
	for range 3 {
		stillWorks(client, upstream)
		if got := client.answers("GET /b HTTP/1.1\nHost: gw\n\n", 1); got != "other" {
			t.Errorf("another service answered %q", got)
		}
	}
	second.expectNoConnection()
	if active := r.Instances("s")[0].Active; active != 0 {
		t.Errorf("an idle connection counts as %d requests", active)
	}

	// What the upstream says on the idle connection is no response to the next request.
	upstream.send("HTTP/1.1 408 Request Timeout\nContent-Length: 0\n\n")
	client.send(post)
	second.accept().expect(second.at(post)).send(ok)
	client.expect(ok)
}

func TestAClientKeepsOnlyAFewSignedInConnections(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	var origins []*origin
	var routes string
	for i := range upstream.MaxPinned + 1 {
		origins = append(origins, r.newOrigin("127.0.0.1:0"))
		routes += fmt.Sprintf("[[routes]]\nid = 'r%d'\nuri = '%s'\npredicates = 'Header=X-To,%[1]d'\n", i, origins[i].uri)
	}
	r.reload(routes)
	client := r.client("")
	var upstreams []*peer
	for i, o := range origins {
		request := getWith(fmt.Sprintf("Authorization: NTLM a\nX-To: %d", i))
		client.send(request)
		upstreams = append(upstreams, o.accept().expect(o.at(request)).send(ok))
		client.expect(ok)
	}
	upstreams[0].expectGone()
}

func TestHTTP2KeepsAConnectionOnlyForTheSignIn(t *testing.T) {
	r := secureRig(t, "")
	client := r.h2Client()
	statuses := make(chan int, 1)
	send := func(authorization ...string) {
		request := r.h2Request("GET", "/", nil)
		request.Header["Authorization"] = authorization
		go func() {
			reply, err := client.Do(request)
			if err != nil {
				statuses <- 0
				return
			}
			_, _ = io.Copy(io.Discard, reply.Body)
			_ = reply.Body.Close()
			statuses <- reply.StatusCode
		}()
	}
	expect := func(status int) {
		t.Helper()
		if got := <-statuses; got != status {
			t.Fatalf("got %d, want %d", got, status)
		}
	}
	signIn := upstreamed(getWith("Authorization: NTLM a"))
	send("NTLM a")
	upstream := r.origin.accept().expect(signIn).send(challenge)
	expect(http.StatusUnauthorized)
	send()
	r.origin.accept().expect(getUp).send(okClosed)
	expect(http.StatusOK)
	send("NTLM a")
	upstream.expect(signIn).send(ok).expectGone()
	expect(http.StatusOK)
}

func TestPinnedTellsOfASignedInConnection(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	r.vocabulary.Filters["Tell"] = func(*chain.Setup) chain.Filter {
		return chain.Filter{Around: func(x *chain.Exchange, next chain.Next) error {
			f := next.Endpoint().(*pipeline.Request)
			before := f.Pinned()
			err := next.Run()
			x.Response.SetBody(fmt.Append(nil, before, f.Pinned(), ";"))
			return err
		}}
	}
	r.reload("$ROUTE filters = ['Tell']")
	r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
		w.Header()["Connection"] = request.Header["X-Then"]
	})
	client, got := r.client(""), ""
	for _, line := range []string{"Authorization: Bearer a", "Authorization: NTLM a", "X-Then: close", "X-Then: close"} {
		got += client.answers(getWith(line), 1)
	}
	if want := "false false;true true;true true;false false;"; strings.TrimSpace(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestClientsThatSignInAtOnceKeepTheirOwnConnections(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	var clients, upstreams []*peer
	for i := range 8 {
		client, upstream := r.pass(getWith(fmt.Sprint("Authorization: NTLM hello-", i)))
		upstream.send(challenge)
		clients, upstreams = append(clients, client.expect(challenge)), append(upstreams, upstream)
	}
	for i, client := range clients {
		proof := getWith(fmt.Sprint("Authorization: NTLM proof-", i))
		client.send(proof)
		upstreams[i].expect(upstreamed(proof)).send(ok)
		client.expect(ok)
	}
}

func TestForwardAuthSharesNoConnectionThatWasSignedInOn(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "")
	service := r.newOrigin("127.0.0.1:0")
	var users sync.Map // by connection
	service.serve(func(w http.ResponseWriter, request *http.Request) {
		if request.Header.Get("Authorization") == "Negotiate ann" {
			users.Store(request.RemoteAddr, true)
		}
		if _, known := users.Load(request.RemoteAddr); !known {
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	r.reload(fmt.Sprintf("[[routes]]\nid = 'a'\nuri = 'no://op'\nfilters = ['ForwardAuth=http://%s/']", service.Addr()))
	r.client(getWith("Authorization: Negotiate ann")).expectReply(200, "")
	r.client(get).expectError(http.StatusUnauthorized)
}

func TestATrustedProxyKeepsAConnectionOnlyForTheSignIn(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE "+behindLoopback)
	signIn := getWith("Authorization: NTLM a")
	proxy, upstream := r.pass(signIn)
	upstream.send(challenge)
	proxy.expect(challenge).send(signIn)
	upstream.expect(upstreamed(signIn)).send(ok).expectGone()
	proxy.expect(ok).send(get)
	r.origin.accept().expect(getUp)
}
