// Without validatorUrl: null, Swagger UI would ask a server on the internet about the document.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#api", deepLinking: true, validatorUrl: null });
