# Writes the files beside it, in the layout of the libraries of Open Specy. Run it with Rscript, in a UTF-8 locale.
library(data.table)
w <- seq(402, 1800, by=12)
line <- function(...) round(Reduce(`+`, lapply(c(...), function(at) 1/(1+((w-at)/20)^2))), 3)
s <- data.table(a1=line(500,1100), b2=replace(line(800,1500), w>1700, NA), c3=line(650,1300), d4=line(1000), e5=NA_real_)
m <- data.table(sample_name=names(s), spectrum_identity=c("polyéthylène","quartz",NA,"wheat","blank"),
  spectrum_type=c("raman","raman","ftir","nir","raman"), material_class=factor(c("poly(ethylene)/wax","mineral",NA,"organic","other")),
  x=1:5, date=as.Date("2020-01-01"))
lib <- function(spectra, metadata, ...) structure(list(wavenumber=w, spectra=spectra, metadata=metadata), class=c("OpenSpecy","list"), ...)
saveRDS(lib(s, m, derivative_order="0"), "table.rds")
saveRDS(list(raman=lib(as.matrix(s)[,1:2], m[1:2]), ftir=lib(as.matrix(s)[,3,drop=FALSE], m[3])), "by-technique.rds", compress="xz")
saveRDS(lib(s, m, derivative_order="1"), "slopes.rds")
saveRDS(list(model=1:3), "model.rds")
