package gateway

import "testing"

// expectOneReading sends a chunked request with forged spellings of X-User in its head and trailer.
func (r *rig) expectOneReading(sent, want string) {
	r.Helper()
	const chunks = "Transfer-Encoding: chunked\n\n2\nhi\n"
	client := r.client("POST / HTTP/1.1\nHost: gw\nX_User: forged\nx.user: forged\n" + sent + chunks)
	upstream := r.origin.accept().expect("POST / HTTP/1.1\nHost: $UP\n" + want + chunks)
	client.send("0\nX-User: forged\nX_User: forged\nContent-Digest: 1\n\n")
	upstream.expect("0\nContent-Digest: 1\n\n")
}

func TestAliasesOfAHeaderDoNotPassAScript(t *testing.T) {
	for call, want := range map[string]string{
		`x:set_header("X-User", "b")`: "X-User: b\n",
		`x:add_header("X-User", "b")`: "X-User: a\nX-User: b\n",
		`x:remove_header("X-User")`:   "",
		`x:header("X-User")`:          "X-User: a\n",
	} {
		t.Run(call, func(t *testing.T) {
			withScripts(t, "$ROUTE filters = ['S']", "S", "function pre(x) "+call+" end").expectOneReading("X-User: a\n", want)
		})
	}
}

func TestTheUpstreamGetsTheValueThatAScriptRead(t *testing.T) {
	const echo = `function pre(x) x:set_header("Read", x:header(x.args[1]) or x:header("X_A")) end`
	r := withScripts(t, routeTo("/a", "$URI", "filters = ['Echo=X-A']")+routeTo("/via", "$URI", "filters = ['Echo=Via']")+
		routeTo("/added", "$URI", "filters = ['AddRequestHeader=X-A,2', 'Echo=X-A']")+routeTo("/open", "$URI", "filters = ['Open=X-A']"),
		"Echo", echo, "Open", `guard = "none" `+echo)
	r.client(getting("/a", "X-A: 1", "X-A: 2")).expectError(400)
	for sent, want := range map[string]string{
		getting("/a", "X-A: 1", "X-A: 1"):              getting("/a", "X-A: 1", "X-A: 1", "Read: 1"),
		getting("/a", "X_A: 1", "X.A: 2"):              getting("/a", "X_A: 1", "Read: 1"),
		getting("/via", "Via: 1", "Via: 2"):            getting("/via", "Via: 1", "Via: 2", "Read: 1, 2"),
		getting("/added", "X-A: 1"):                    getting("/added", "X-A: 1", "X-A: 2", "Read: 1"),
		getting("/open", "X-A: 1", "X-A: 2", "X_A: 3"): getting("/open", "X-A: 1", "X-A: 2", "X_A: 3", "Read: 1"),
	} {
		r.client(sent)
		r.origin.accept().expect(upstreamed(want))
	}
}

func TestAScriptRemovesAResponseHeaderFromTheTrailer(t *testing.T) {
	const start = "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n2\nok\n"
	r := withScripts(t, "$ROUTE filters = ['S']", "S", `function post(x) x:remove_response_header("A") end`)
	client, upstream := r.pass(get)
	upstream.send(start)
	client.expect(start)
	upstream.send("0\nA: 1\nB: 2\n\n")
	client.expect("0\nB: 2\n\n")
}
