#define CHEBGRAV_IMPLEMENTATION
#include "tableGravityModel.h"

#include "simulation/dynamics/_GeneralModuleFiles/gravityEffector.h"

TableGravityModel::TableGravityModel(const std::string& path, std::shared_ptr<GravityModel> otherwise)
    : fallback(std::move(otherwise)) {
    char error[1024];
    bskLogger = nullptr;
    table.reset(chebgrav_open(path.c_str(), error, sizeof error), chebgrav_close);
    if (!table) throw BasiliskError(error);
    if (!info().is_gravity) throw BasiliskError("the table is magnetic; a gravity model needs a gravity table");
}

std::optional<std::string> TableGravityModel::initializeParameters() {
    if (!fallback) return {};
    fallback->bskLogger = bskLogger;
    return fallback->initializeParameters();
}

std::optional<std::string> TableGravityModel::initializeParameters(const GravBodyData& owner) {
    body = &owner;
    scale = owner.mu / info().gm;
    if (!(std::abs(scale - 1) <= 0.01)) {
        char error[256];
        snprintf(error, sizeof error, "Its mu is %.9g m^3/s^2, and that of the table is %.9g; set mu, or use this "
                 "body's table.", owner.mu, info().gm);
        return error;
    }
    if (!fallback) return {};
    fallback->bskLogger = bskLogger;
    return fallback->initializeParameters(owner);
}

Eigen::Vector3d TableGravityModel::computeField(const Eigen::Vector3d& position) const {
    double out[CHEBGRAV_OUTPUTS];
    if (!evaluate(position, CHEBGRAV_ACCELERATION, out)) return fallback->computeField(position);
    return scale * Eigen::Vector3d(out[1], out[2], out[3]);
}

double TableGravityModel::computePotentialEnergy(const Eigen::Vector3d& inertial) const {
    Eigen::Matrix3d rotation = Eigen::Matrix3d::Identity();
    if (body) {
        const Eigen::Map<const Eigen::Matrix<double, 3, 3, Eigen::RowMajor>> given(body->localPlanet.J20002Pfix[0]);
        if (!given.isZero()) rotation = given;  // zero means that no message gives the orientation
    }
    double out[CHEBGRAV_OUTPUTS];
    if (!evaluate(rotation * inertial, CHEBGRAV_POTENTIAL, out)) return fallback->computePotentialEnergy(inertial);
    return -scale * out[0];
}

bool TableGravityModel::evaluate(const Eigen::Vector3d& position, int level, double out[CHEBGRAV_OUTPUTS]) const {
    const int status = chebgrav_evaluate(table.get(), position.data(), level, out);
    if (status == CHEBGRAV_OK) return true;
    if (status == CHEBGRAV_BAD_POSITION) throw BasiliskError("the position is not finite");
    if (fallback) return false;
    char error[256];
    snprintf(error, sizeof error, "the position is at %.10g km, outside the table's range (%.10g to %.10g km); give a "
             "fallback, or build a wider table", (position.norm() - info().radius) / 1e3, info().altitude[0] / 1e3,
             info().altitude[1] / 1e3);
    throw BasiliskError(error);
}
