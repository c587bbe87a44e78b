"""Link estimates, their forecasts, link adaptation and admission control."""
