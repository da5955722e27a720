// The law in OpenFOAM. Its entries are in the dictionary beside this file.

#include "addToRunTimeSelectionTable.H"
#include "volFields.H"

namespace Foam
{

// Gives the kinematic viscosity from the shear rate and the law's parameters.
class ${prefix}_viscosity
{
    static const int count = ${count};
    const fvMesh& mesh_;
    const dictionary entries_;
    mutable bool warned_[count + 1] = {};

    static word name(const int i)
    {
        const char* names[] = {${names}""};
        return names[i];
    }

    // A parameter's field, or none if it is a number. One that the solver lacks is read here.
    const volScalarField* field(const int i) const
    {
        const token given(entries_.lookup(name(i)));
        if (given.isNumber()) return nullptr;
        const word own(given.wordToken());
        if (!mesh_.foundObject<volScalarField>(own))
        {
            const word now(mesh_.time().timeName(mesh_.time().value()));
            const IOobject file(own, now, mesh_, IOobject::MUST_READ, IOobject::AUTO_WRITE);
            (new volScalarField(file, mesh_))->store();
        }
        return &mesh_.lookupObject<volScalarField>(own);
    }

    scalar number(const word& keyword) const
    {
        return token(entries_.lookup(keyword)).number();
    }

    void check(const int i, const double value) const
    {
        const double low = ${prefix}_ranges[i + 1][0], high = ${prefix}_ranges[i + 1][1];
        if (value < low/2 && name(i) == "temperature")
        {
            FatalErrorInFunction << "The temperature is " << value
                << ". That looks like Celsius, but the law takes kelvin." << exit(FatalError);
        }
        if (warned_[i] || mag(value - (low + high)/2) <= 0.501*(high - low)) return;
        warned_[i] = true;
        WarningInFunction << "The " << name(i) << " is " << value
            << ", outside the training range, " << low << " to " << high
            << ". The law is extrapolated there." << endl;
    }

    // In the cells, if the patch is -1.
    void fill(scalarField& nu, const scalarField& shearRate, const label patch) const
    {
        const scalar density = number("density"), slowest = number("minShearRate");
        const scalarField* fields[count + 1] = {};
        double x[count + 1] = {}, psi, viscosity, stress, tangent, potential;
        for (int i = 0; i < count; i++)
        {
            const volScalarField* whole = field(i);
            if (!whole) check(i, x[i] = number(name(i)));
            else if (patch < 0) fields[i] = &whole->primitiveField();
            else fields[i] = &whole->boundaryField()[patch];
        }
        forAll(nu, k)
        {
            for (int i = 0; i < count; i++) if (fields[i]) check(i, x[i] = (*fields[i])[k]);
            const double rate = max(shearRate[k], slowest)/2;
            ${prefix}_evaluate(rate, ${arguments}&psi, &viscosity, &stress, &tangent, &potential);
            nu[k] = viscosity/density;
        }
    }

public:

    ${prefix}_viscosity(const fvMesh& mesh, const dictionary& properties)
    :
        mesh_(mesh),
        entries_(properties.subDict("${prefix}Coeffs"))
    {}

    tmp<volScalarField> operator()(const volScalarField& shearRate) const
    {
        const dimensionedScalar zero("zero", dimensionSet(0, 2, -1, 0, 0), 0);
        tmp<volScalarField> nu(volScalarField::New("${prefix}_nu", mesh_, zero));
        fill(nu.ref().primitiveFieldRef(), shearRate.primitiveField(), -1);
        forAll(shearRate.boundaryField(), patch)
        {
            fill(nu.ref().boundaryFieldRef()[patch], shearRate.boundaryField()[patch], patch);
        }
        return nu;
    }
};

}
