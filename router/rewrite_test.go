package router

import "testing"

func TestRewritePathKeepsWhatDataMeans(t *testing.T) {
	for _, c := range [][3]string{
		{`\+, %20`, "/a%2Bb+c", "/a%2Bb%20c"},
		{`\+, %20`, "/c%2B%2B", "/c%2B%2B"},
		{":, /", "/%61%3Ab:c", "/%61%3Ab/c"},
		{"/u/(.*)@(.*), /$2/$1", "/u/a%40b", "/u/a%40b"},
		{"/api/(.*), /v2/$1", "/%61pi/a%3Ab", "/v2/a%3Ab"},
		{`^/a\+b/(.*), /v2/$1`, "/%61%2bb/c%2Bd", "/v2/c%2Bd"},
		{"/caf%c3%a9/(.*), /v2/$1", "/caf%C3%A9/x", "/v2/x"},

		{"/api/(.*), /$1", "/api;jsessionid=1/a;v=2/b;w=3", "/a;v=2/b;w=3"},
		{"/api/(.*), /v2/$1.json", "/api/cars;color=red", "/v2/cars.json;color=red"},
		{"^/login$, /signin", "/login;jsessionid=1", "/signin;jsessionid=1"},
		{"/internal/.*, /denied", "/%69nternal/denied;%2Fsecret", "/denied"},

		{"/admin(/|$), /blocked/", "/admin%3Bx/a", "400"},
		{"/admin/a$, /blocked", "/admin;x%2Fy/%2Fa", "400"},
		{"/admin(/|$), /blocked/", "/other%3Bx/a", "/other%3Bx/a"},
	} {
		if got := serve(t, tableOf(t, "filters = ['RewritePath="+c[0]+"']"), request("GET "+c[1])); got != c[2] {
			t.Errorf("%s on %s: got %s, want %s", c[0], c[1], got, c[2])
		}
	}
}
