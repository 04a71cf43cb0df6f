// call throws an Error, whose status is that of the answer if there was one.
export async function call(method, route, {body, signal} = {}) {
  const response = await fetch(`api/v1/${route}`, {
    method, signal, body: body && JSON.stringify(body), headers: body ? {'Content-Type': 'application/json'} : {},
  });
  if (response.ok) return response.json();
  const {error = `the AP answers with ${response.status}`} = await response.json().catch(() => ({}));
  throw Object.assign(new Error(`${error[0].toUpperCase()}${error.slice(1)}.`), {status: response.status});
}
